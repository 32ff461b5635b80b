import os
import subprocess
import sys

PROGRAM = """
import dask, dask.array as da, numpy as np, cuttlefish_dask as cf
from scipy import ndimage

assert da.array_expr_enabled()
image = np.random.default_rng(0).random((20, 30))
x, (expected, n) = da.from_array(image, 5), ndimage.label(image > 0.4)
labels, count = cf.ndmeasure.label(x > 0.4)
same, index = np.testing.assert_allclose, np.arange(1, n + 1)
same(labels[3:12].compute(), expected[3:12])
same(dask.compute(count, labels.max()), n)
for name in "median", "center_of_mass", "maximum_position":
    found = getattr(cf.ndmeasure, name)(x, labels, da.from_array(index, 3))
    same(found.compute(), getattr(ndimage, name)(image, expected, index))
same(cf.ndmeasure.mean(x).compute(), image.mean())
areas = np.bincount(expected.ravel())
same(cf.ndmeasure.regionprops_table(labels, x, ["area"]).compute()["area"], areas[1:])
large = cf.ndmorph.remove_small_objects(labels, max_size=2)
same(large.compute(), expected * (areas > 2)[expected])
same(cf.ndmorph.binary_fill_holes(labels).compute(), ndimage.binary_fill_holes(expected))
"""


def test_objects_work_with_array_query_planning():
    """Dask fixes its array backend on import, so the other one needs another process."""
    environment = {**os.environ, "DASK_ARRAY__QUERY_PLANNING": "True"}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
