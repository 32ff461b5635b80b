"""Names for the types that dataframe code passes around."""

from __future__ import annotations

from typing import TypeAlias

import dask.dataframe as dd
import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionDtype

#: A Dask index is a series.
Frame: TypeAlias = dd.DataFrame | dd.Series | pd.DataFrame | pd.Series
Partition: TypeAlias = pd.DataFrame | pd.Series | pd.Index
ColumnDType: TypeAlias = np.dtype[np.generic] | ExtensionDtype
