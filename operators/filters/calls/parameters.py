"""The parameters that filters and measures share, as ``help`` shows them."""

from cuttlefish_dask.process.docstrings import completed

ANY_FILTER = """
Parameters
----------
image
    A Dask array or DataArray. Any other array is split into blocks, lazily.
mode
    What lies past the edge: "reflect", "constant", "nearest", "mirror", "wrap", or one of
    SciPy's "grid-" synonyms. One for all filtered axes, or one for each.
cval
    The value past the edge in mode "constant".
origin
    Shifts the window, on all filtered axes or on each.
size
    The sides of a box: one for all filtered axes, one for each, or a dict by axis or dimension.
footprint
    In place of ``size``, booleans that say which values of the window count.
axes
    The axes to filter, by number or, for a DataArray, by name. By default all.
output
    The dtype of the result, not an array to fill. By default that of the image.
nan_policy
    With "propagate", a window that holds NaN or a masked value gives the same. "omit" leaves
    those out: a mean rescales by the weight that remains, and a rank is taken among the rest.
**tuning
    Rarely needed. ``variant`` runs only that one of ``cf.variants(<this function's name>)``,
    ``name`` names the tuner in ``cf.report``, and ``verify=True`` checks variants against the
    reference. ``context``, ``policy``, ``dynamic`` and ``seed`` are as for ``adaptive_map_blocks``.

Returns
-------
dask.array.Array or xarray.DataArray
    Lazy, in the image's chunks, and with its labels if it has any.
"""

LINEAR = """
Parameters
----------
sigma
    The Gaussian's standard deviation in pixels: one for all filtered axes, one for each, or a
    dict by axis or dimension.
truncate
    Where the Gaussian is cut off, in sigmas.
radius
    The same in pixels, in place of ``truncate``.
axis
    The axis of the difference, by number or by name.
"""

#: Their weights have both signs.
DERIVATIVE = """
Parameters
----------
output
    The dtype of the result. By default that of the image, so give a float for unsigned integers,
    which would wrap around.
nan_policy
    Only "propagate": a window that holds NaN or a masked value gives the same.
"""

DENSE = """
Parameters
----------
weights
    An array or nested lists, with one dimension for each filtered axis.
mode
    What lies past the edge: "reflect", "constant", "nearest", "mirror", "wrap", or one of
    SciPy's "grid-" synonyms.
"""

BINARY = """
Parameters
----------
structure
    Booleans that say which neighbours count. By default those that share a face.
iterations
    How often each step is repeated, from 1 to 10,000.
mask
    Only pixels where this array is true may change.
border_value
    The value past the edge, 0 or 1.
brute_force
    It changes nothing. The answer is always SciPy's for True.

Returns
-------
dask.array.Array or xarray.DataArray
    Lazy booleans, in the image's chunks, and with its labels if it has any.
"""

GREY = """
Parameters
----------
structure
    Only zeros, which stand for a box of their shape. Heights are refused.
"""

MEASURE = """
Parameters
----------
image
    The values.
label_image
    The label of each pixel. By default the whole image is one object.
index
    The labels to measure, which may be lazy. By default all positive ones, as one object.

Returns
-------
dask.array.Array
    float64, in the shape of ``index``. NaN for a label that is absent.
"""

any_filter = completed(ANY_FILTER, LINEAR)
derivative = completed(ANY_FILTER, LINEAR, DERIVATIVE)
dense = completed(ANY_FILTER, DENSE)
binary = completed(ANY_FILTER, BINARY)
grey = completed(ANY_FILTER, GREY)
measure = completed(MEASURE)
