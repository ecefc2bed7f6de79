"""What every source of orbits and clocks does."""

import math
from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import Any

import numpy as np

from relnav.models.compiled import compiled

LEAST_SATELLITES = 4  # a source with fewer of a constellation does not cover it


class Source(IntEnum):
    NONE = 0
    OBSERVED = 1
    BROADCAST = 2
    CORRECTED = 3
    PREDICTED = 4


BEST_FIRST = Source.OBSERVED, Source.CORRECTED, Source.PREDICTED, Source.BROADCAST
SOURCE_NAMES = tuple(source.name.lower() for source in (*BEST_FIRST, Source.NONE))


def commonest_source(sources: Iterable[float]) -> str:
    """The `ephemeris_source` of these satellites: that of most, and the worse one in a tie."""
    found = list(sources)
    most = max(reversed(BEST_FIRST), key=found.count)
    return (most if most in found else Source.NONE).name.lower()


# What a source expects of its own errors, so that no estimator need know the sources.
ERRORS = (
    "orbit_sigma_m",  # on each axis across the line of sight, which is what a single difference feels
    "range_sigma_m",  # of orbit and clock together along it, as a Gauss-Markov process
    "range_time_s",
    "jump_m",  # of the range, where `issue` changes
)


# One satellite at one time. Orbit and clock are NaN where its source has none.
TRANSMITTER = np.dtype(
    [
        ("source", "i8"),
        ("state", "f8", (6,)),  # position and inertial velocity, in the ITRF as it stood `frame_age_s` ago
        ("frame_age_s", "f8"),
        ("clock_s", "f8"),  # with its relativistic term, without the group delay
        ("clock_sigma_m", "f8"),
        ("clock_interval_s", "f8"),  # between the samples of an interpolated clock
        ("issue", "f8"),  # changes where the orbit and the clock may jump
        *((name, "f8") for name in ERRORS),
        ("is_centre_of_mass", "?"),  # or else the antenna
    ],
    align=True,
)


@compiled
def add_error(row: Any, sigma_m: float, time_s: float) -> None:
    """Make the one process of a row's `ERRORS` stand for another as well: variances add up, and so do random walks."""
    variance_m2 = row.range_sigma_m**2 + sigma_m**2
    row.range_time_s = variance_m2 / (row.range_sigma_m**2 / row.range_time_s + sigma_m**2 / time_s)
    row.range_sigma_m = math.sqrt(variance_m2)


# Given satellites of one system, `time_ns`, `offset_s` and their `TRANSMITTER` rows: fills these in for `offset_s`
# after `time_ns` if the source covers the system then, and says whether it does.
Locator = Callable[[np.ndarray, int, float, np.ndarray], bool]


class Latest:
    """Keeps the table that was made last, until another is asked for or `key` is set to None."""

    key: Any = None

    def get(self, key: Any, make: Callable[..., Any], *arguments: Any) -> Any:
        if key != self.key:
            self._table, self.key = make(*arguments), key
        return self._table
