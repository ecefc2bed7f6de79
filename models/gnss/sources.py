"""What every source of orbits and clocks does."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, Protocol

import numpy as np


class Source(IntEnum):
    NONE = 0
    PRECISE = 1
    BROADCAST = 2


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
        ("is_centre_of_mass", "?"),  # or else the antenna
    ],
    align=True,
)


class OrbitSource(Protocol):
    def locate(self, satellites: np.ndarray, time_ns: int, offset_s: float, transmitters: np.ndarray) -> bool:
        """Fill in each satellite's `TRANSMITTER` at `offset_s` after `time_ns`, if their one system is covered then."""


class Latest:
    """Keeps the table that was made last, until another is asked for or `key` is set to None."""

    key: Any = None

    def get(self, key: Any, make: Callable[..., Any], *arguments: Any) -> Any:
        if key != self.key:
            self._table, self.key = make(*arguments), key
        return self._table
