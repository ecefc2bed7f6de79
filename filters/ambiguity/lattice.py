"""The values that ambiguities can take, for the live filter and the batch fit alike: whole cycles and half ones.

A pass's kind has one bit for a half on its first band and one for a half on its wide lane. So 0 is whole, 1 is half a
cycle on both bands, 2 on the second alone and 3 on the first alone. The kind of a difference is the exclusive or.
"""

import numpy as np

from relnav.models.arrays import FloatArray, IntArray

HALVES = np.array([[0.0, 0.0], [0.5, 0.0], [0.0, 0.5], [0.5, 0.5]])  # of each kind, on the first band and the wide lane
KINDS = len(HALVES)


def kinds_of(cycles: FloatArray) -> IntArray:
    """From a row of cycles for each pass, with a column for each of one or two bands."""
    halves = np.rint(2.0 * cycles).astype(np.int64)
    return halves[:, 0] % 2 + 2 * ((halves[:, 0] - halves[:, -1]) % 2)
