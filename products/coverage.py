"""The holes in a receiver's observations."""

import numpy as np

from relnav.models.arrays import IntArray


def holes_ns(tags_ns: IntArray) -> IntArray:
    """(hole, 2): the tags on either side of each step that is at least one and a half times the usual one."""
    steps_ns = np.diff(tags_ns)
    before = np.flatnonzero(steps_ns >= 1.5 * np.median(steps_ns)) if len(steps_ns) else np.zeros(0, np.int64)
    return np.column_stack([tags_ns[before], tags_ns[before + 1]])
