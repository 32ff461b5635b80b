# Every target sets up what it needs in $(VENV). Pass arguments as ARGS="...".
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ARGS ?=
PYTEST := pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test lint notebook bench compat

demo: $(VENV)/with-opencv
	$(BIN)/python -m cuttlefish_dask.demo $(ARGS)

test: $(VENV)/with-dev
	$(BIN)/python -m $(PYTEST) $(ARGS)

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

# The tests with each "name>=version" of setup.cfg at just that version. BARE=1 leaves the extras
# out. Choose the interpreter with PYTHON=; old releases have wheels only for old ones.
compat: ALL_EXTRAS = all,test
compat:
	$(PYTHON) -m venv --clear .venv-compat
	sed -En 's/^([a-z0-9_-]+ =)? +([A-Za-z0-9_.-]+)(\[.*\])? *>= *([0-9][0-9a-z.]*)/\2==\4/p' \
		setup.cfg > .venv-compat/floors.txt
	.venv-compat/bin/pip install --quiet --editable ".[$(if $(BARE),test,$(ALL_EXTRAS))]" \
		$(if $(BARE),--constraint,--requirement) .venv-compat/floors.txt
	.venv-compat/bin/python -m $(PYTEST) $(ARGS)

$(VENV)/with-%: setup.cfg
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
