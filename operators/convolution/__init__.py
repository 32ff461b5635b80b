"""Convolution with SciPy's answer, by whichever variant is fastest."""

from cuttlefish_dask.operators.convolution.bank import convolve_bank
from cuttlefish_dask.operators.convolution.functions import convolve, correlate
from cuttlefish_dask.operators.convolution.operator import Convolution
from cuttlefish_dask.operators.convolution.variants import installed_variants

__all__ = ["Convolution", "convolve", "convolve_bank", "correlate", "installed_variants"]
