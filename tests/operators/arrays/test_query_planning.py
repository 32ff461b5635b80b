import os
import subprocess
import sys
from pathlib import Path


def test_the_wrapper_works_with_array_query_planning():
    """Dask fixes its array backend on import, so the other one needs another process."""
    here = Path(__file__).parent
    code = (
        "import sys, dask.array, pytest; assert dask.array.array_expr_enabled();"
        "sys.exit(pytest.main(['-q', '-p', 'no:cacheprovider', *sys.argv[1:]]))"
    )
    groups = f"{here}/test_groups.py::test_many_small_blocks_share_tasks_unless_the_work_is_slow"
    done = subprocess.run(
        [sys.executable, "-c", code, here / "test_map_blocks.py", groups],
        env={**os.environ, "DASK_ARRAY__QUERY_PLANNING": "True"},
        cwd=here.parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
