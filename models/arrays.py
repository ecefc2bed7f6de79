"""Names for the array types in signatures, and the joining of tables."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def joined(tables: list[np.ndarray], row: np.dtype) -> np.ndarray:
    """Many small structured arrays as one. numpy would copy them field by field, which is far slower."""
    return np.frombuffer(bytearray().join(table.tobytes() for table in tables), row)
