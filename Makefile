# Every target sets up what it needs in $(VENV). Pass arguments as ARGS="...".
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ARGS ?=

.PHONY: demo test lint notebook bench compat

demo: $(VENV)/with-opencv
	$(BIN)/python -m cuttlefish_dask.demo $(ARGS)

test: $(VENV)/with-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

# mypy reads an installed copy, since only there are plugins/ and operators/ subpackages.
lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/pip install --quiet --no-deps --target build/staged .
	cd build/staged && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p cuttlefish_dask

notebook: $(VENV)/with-all
	$(BIN)/jupyter lab notebooks $(ARGS)

bench: $(VENV)/with-dev
	$(BIN)/python -m benchmarks $(ARGS)

# The tests with no extra and the oldest Dask. Choose the interpreter with PYTHON=.
compat:
	$(PYTHON) -m venv --clear .venv-compat
	.venv-compat/bin/pip install --quiet --editable ".[test]" \
		"$$(sed -n 's/^ *\(distributed\)>=/\1==/p' setup.cfg)"
	.venv-compat/bin/python -m pytest -n 2 --dist loadfile $(ARGS)

$(VENV)/with-%: setup.cfg
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
