"""A mission's files in memory, ready for the estimators."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from relnav.filters.final.arc import ArcData, ArcFit, ArcOptions
from relnav.filters.final.fit import fit_arc
from relnav.filters.realtime.navigator import Navigator, epochs_by_row
from relnav.models.cadence import row_times_ns
from relnav.models.constants import NS_PER_S
from relnav.models.environment import Environment
from relnav.models.errors import RelnavError
from relnav.models.formation import EphemerisChoice, Formation
from relnav.models.records import ObservationEpoch
from relnav.models.time import from_iso
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.in_memory import mission_observations
from relnav.protocols.settings import DaemonSettings
from relnav.replay.simulator import preset, simulate


class Recording:
    """What `open_mission` returns. `times_ns` are the chief's time tags, carried on at its usual rate through gaps."""

    def __init__(
        self,
        formation: Formation,
        environment: Environment,
        observations: Mapping[str, Sequence[ObservationEpoch]],
        max_coast_s: float = DaemonSettings.model_fields["max_coast_s"].default,
    ) -> None:
        self._formation, self._environment, self._observations = formation, environment, observations
        self.spacecraft = tuple(member.name for member in formation.spacecraft)
        tags_ns = (epoch.time_ns for epoch in observations[formation.chief.name])
        self.times_ns = np.array(row_times_ns(tags_ns, round(max_coast_s * NS_PER_S)), np.int64)

    def navigator(self) -> Navigator:
        """A navigator that has seen nothing yet."""
        return Navigator(self._environment.founded, self._environment)

    def epochs(self) -> Iterator[tuple[int, dict[str, ObservationEpoch]]]:
        """The arguments of `Navigator.step`, for each of `times_ns`."""
        return zip(self.times_ns.tolist(), epochs_by_row(self._observations, self.times_ns), strict=True)

    def fit_arc(
        self,
        *,
        ambiguity_scheme: Literal["sliding-batch", "wide-narrow-lane"] = "sliding-batch",
        dummy_maneuvers: bool = False,
    ) -> ArcFit:
        """The batch fit of the whole recording, as one arc."""
        if ambiguity_scheme not in ("sliding-batch", "wide-narrow-lane"):
            raise RelnavError(f"ambiguity_scheme is 'sliding-batch' or 'wide-narrow-lane', not {ambiguity_scheme!r}")
        data = ArcData(self._formation, self._environment, self._observations, self.times_ns)
        return fit_arc(data, ArcOptions(ambiguity_scheme, dummy_maneuvers))


def open_mission(
    path: str | Path, *, ephemeris: EphemerisChoice | None = None, start: str | None = None, end: str | None = None
) -> Recording:
    """Read a mission's files, from `start` to `end` inclusive (ISO 8601, GPS time). Its ranges are left out."""
    if ephemeris not in (None, *get_args(EphemerisChoice)):
        raise RelnavError(f"ephemeris is 'precise' or 'broadcast', not {ephemeris!r}")
    start_ns, end_ns = (None if text is None else from_iso(text) for text in (start, end))
    mission = load_mission(Path(path))
    formation, environment, observations, _ = mission_observations(mission, ephemeris, start_ns, end_ns)
    if len(observations[formation.chief.name]) < 2:
        raise RelnavError(f"{path} has fewer than two epochs of {formation.chief.name} in that span")
    return Recording(formation, environment, observations, mission.settings.daemon.max_coast_s)


def simulate_mission(folder: str | Path, formation: str = "grace", *, hours: float = 4.0, seed: int = 1) -> Path:
    """Write a simulated formation's files into a folder. Returns the path of its mission file."""
    return simulate(Path(folder), preset(formation, seed=seed, hours=hours))
