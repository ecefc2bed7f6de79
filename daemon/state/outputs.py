"""What the engine puts out."""

from collections.abc import Mapping
from typing import NamedTuple

from relnav.daemon.state.ranging import Validation
from relnav.filters.solution import EpochSolution, Event
from relnav.filters.verdict import Verdict


class Verdicts(NamedTuple):
    """Comes just before the solution that it judges."""

    time_ns: int
    by_deputy: Mapping[str, Verdict]


class Revised(NamedTuple):
    """A solution for a time that the published ones have passed. It replaces all rows since `previous_ns`."""

    time_ns: int
    previous_ns: int
    solution: EpochSolution
    verdicts: Mapping[str, Verdict]


class Anchor(NamedTuple):
    """The packed state after an epoch, from which a revision can start."""

    time_ns: int
    state: bytes


Output = EpochSolution | Verdicts | Revised | Anchor | Validation | Event
