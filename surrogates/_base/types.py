"""The array types of this package."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Rows = NDArray[np.intp]  # Row numbers.
Mask = NDArray[np.bool_]
