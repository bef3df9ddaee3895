"""Names for the array types in signatures."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
IntArray = NDArray[np.int64]
Words = NDArray[np.uint64]
