"""A mission with its paths resolved."""

from dataclasses import dataclass
from pathlib import Path

from relnav.models.formation import EphemerisChoice, Formation, Spacecraft
from relnav.models.records import SpacecraftChange, SpaceWeather
from relnav.protocols.formats.text import ArchiveMember, Source
from relnav.protocols.settings import Settings

Sources = tuple[Source, ...]


@dataclass(frozen=True, slots=True)
class SpacecraftFiles:
    observations: Sources
    attitude: Sources
    thrusters: Sources
    kbr: Sources  # of a deputy: the range from the chief
    antex: Source | None
    antex_type: str | None


@dataclass(frozen=True, slots=True)
class Mission:
    """Any list of files may be empty, as it is for a daemon on live feeds."""

    path: Path
    name: str
    spacecraft: tuple[Spacecraft, ...]
    files: dict[str, SpacecraftFiles]  # by spacecraft
    orbits: Sources
    clocks: Sources
    broadcast: Sources
    corrections: Sources
    corrects_centre_of_mass: bool  # or else the antenna
    antex: Sources
    maneuvers: Sources
    gravity: Source | None
    earth_orientation: Sources
    leap_seconds: Source | None
    space_weather: SpaceWeather | None
    space_weather_file: Source | None
    settings: Settings
    systems: tuple[str, ...]
    changes: tuple[SpacecraftChange, ...] = ()

    def formation(self, ephemeris: EphemerisChoice | None = None) -> Formation:
        """As founded. By default the ephemeris is precise, unless the mission has nothing better than broadcast."""
        has_better = self.orbits or self.corrections
        default: EphemerisChoice = "broadcast" if self.broadcast and not has_better else "precise"
        joiners = {change.spacecraft for change in self.changes if change.member}
        founders = tuple(member for member in self.spacecraft if member.name not in joiners)
        return Formation(self.name, founders, ephemeris or default, self.systems)

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The mission file and every file that it names, none of which an output may overwrite."""
        sources = [self.path, *self.orbits, *self.clocks, *self.broadcast, *self.antex, *self.maneuvers]
        sources += [*self.corrections, *self.earth_orientation]
        single = [self.gravity, self.leap_seconds, self.space_weather_file]
        for files in self.files.values():
            sources += [*files.observations, *files.attitude, *files.thrusters, *files.kbr]
            single.append(files.antex)
        sources += filter(None, single)
        return tuple(dict.fromkeys(one.archive if isinstance(one, ArchiveMember) else one for one in sources))
