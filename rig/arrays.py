"""The type of a column or a matrix of numbers."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
