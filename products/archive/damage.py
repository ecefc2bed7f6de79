"""Keeps one damaged daily file from spoiling the other days, whose readers open it on their way."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from relnav.models import records
from relnav.protocols.formats.text import FormatError
from relnav.protocols.mission import Mission

Result = TypeVar("Result")

_GPS_SERIES = {
    "orbits": records.OrbitEpoch,
    "clocks": records.ClockEpoch,
    "broadcast": records.BroadcastEphemeris,
    "corrections": records.Correction,
}
_SPACECRAFT_SERIES = {
    "observations": records.ObservationEpoch,
    "attitude": records.AttitudeSample,
    "kbr": records.RangeSample,
}


@dataclass(frozen=True, slots=True)
class Damage:
    error: FormatError
    record_type: type
    spacecraft: str | None

    def is_of_series(self, record: records.Record) -> bool:
        owner = getattr(record, "spacecraft", None) or getattr(record, "deputy", None)
        return isinstance(record, self.record_type) and owner == self.spacecraft


def despite_damage(mission: Mission, read: Callable[[Mission], Result]) -> tuple[Result, list[Damage]]:
    """Read again without each file that turns out damaged, as long as its series has other files."""
    found: list[Damage] = []
    while True:
        try:
            return read(mission), found
        except FormatError as error:
            mission, damage = _without(mission, error)
            found.append(damage)


def _without(mission: Mission, error: FormatError) -> tuple[Mission, Damage]:
    for name, holder in ((None, mission), *mission.files.items()):
        for series, record_type in (_SPACECRAFT_SERIES if name else _GPS_SERIES).items():
            sources = getattr(holder, series)
            rest: dict[str, Any] = {series: tuple(source for source in sources if source != error.path)}
            if 0 < len(rest[series]) < len(sources):
                if name:
                    rest = {"files": mission.files | {name: replace(mission.files[name], **rest)}}
                return replace(mission, **rest), Damage(error, record_type, name)
    raise error
