"""Import this first to hide ``sparse``, which only the tests need.

Where it is installed Dask imports it, and with it Numba, whose import a cold job has to pay for.
"""

import sys
import warnings

sys.modules["sparse"] = None  # type: ignore[assignment]
warnings.filterwarnings("ignore", "Numba extension module 'sparse")
