"""Messages that are not measurements or models, but still decide what the daemon computes."""

from dataclasses import dataclass
from typing import Literal

from relnav.models.formation import Formation
from relnav.models.records import Maneuver

DEFAULT_REACH_S = 172_800.0


@dataclass(frozen=True, slots=True)
class Release:
    """Stop waiting: solve the epochs up to this time with whatever has arrived."""

    time_ns: int
    give_up: bool = False  # and do not wait for the feeds that were missing until they are heard from again


@dataclass(frozen=True, slots=True)
class End:
    """The stream is over: solve every epoch that still waits, and make the final products."""


@dataclass(frozen=True, slots=True)
class Revision:
    """Begin to navigate again from before what came late; or let the live filter go on from where that has led."""

    step: Literal["begin", "adopt"]


@dataclass(frozen=True, slots=True)
class ManeuverList:
    """All the burns of a named list. Those that are new in it are announced, and those that are gone withdrawn."""

    list: str
    maneuvers: tuple[Maneuver, ...]


@dataclass(frozen=True, slots=True)
class Configuration:
    """The formation as it was founded, and those settings that can change a solution or its validation."""

    formation: Formation
    expects_clocks: bool  # wait for a clock product from the start, and not only once one has been seen
    expects_attitude: tuple[str, ...]  # likewise, by spacecraft
    max_coast_s: float
    validation_window_s: float
    revision_reach_s: float = DEFAULT_REACH_S
