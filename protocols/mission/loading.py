"""From a mission file to a `Mission`: resolves the paths and checks what no single key can."""

import difflib
import glob
import os
from pathlib import Path
from typing import Any, cast, get_args

from relnav.models.changes import change_between
from relnav.models.formation import AttitudeLaw, Spacecraft
from relnav.models.records import SpacecraftChange, SpaceWeather
from relnav.protocols.formats.kinds import Kind, detect_kind
from relnav.protocols.formats.series import each_member
from relnav.protocols.formats.text import MEMBER_SEPARATOR, ArchiveMember, Source
from relnav.protocols.mission.document import SPACECRAFT_TABLES, Document, Location
from relnav.protocols.mission.mission import Mission, Sources, SpacecraftFiles
from relnav.protocols.mission.schema import MissionTable, SpacecraftTable, SpaceWeatherTable, law_spelling
from relnav.protocols.settings import Settings

_LAWS = get_args(AttitudeLaw)
_ARCHIVE_SUFFIXES = (".tgz", ".tar", ".tar.gz", ".tar.bz2")


def load_mission(path: Path | str, needs_spacecraft: bool = True) -> Mission:
    """Read a mission file. Every file that it names must exist, but none is read through."""
    document = Document(Path(path))
    table = document.table()
    if needs_spacecraft and not table.spacecraft:
        raise document.error(("spacecraft",), SPACECRAFT_TABLES)
    names = [entry.name.lower() for entry in table.spacecraft]
    for index, name in enumerate(names):
        if names.index(name) != index:
            raise document.error(("spacecraft", index, "name"), "two spacecraft have this name")
    files = {entry.name: _spacecraft_files(document, table, index) for index, entry in enumerate(table.spacecraft)}
    spacecraft = tuple(_spacecraft(document, table, files, index) for index in range(len(names)))
    return Mission(
        path=document.path.absolute(),
        name=table.name,
        spacecraft=spacecraft,
        files=files,
        orbits=_resolve(document, ("gps", "orbits"), table.gps.orbits),
        clocks=_resolve(document, ("gps", "clocks"), table.gps.clocks),
        broadcast=_resolve(document, ("gps", "broadcast"), table.gps.broadcast),
        corrections=_resolve(document, ("gps", "corrections"), table.gps.corrections),
        corrects_centre_of_mass=table.gps.corrects_centre_of_mass,
        antex=_resolve(document, ("gps", "antex"), table.gps.antex),
        maneuvers=_resolve(document, ("maneuvers",), table.maneuvers),
        gravity=_resolve_one(document, ("gravity",), table.gravity),
        earth_orientation=_resolve(document, ("earth_orientation",), table.earth_orientation),
        leap_seconds=_resolve_one(document, ("leap_seconds",), table.leap_seconds),
        space_weather=_constant_weather(document, table.space_weather),
        space_weather_file=_resolve_one(document, ("space_weather", "file"), table.space_weather.file),
        settings=Settings(**{name: getattr(table, name) for name in Settings.model_fields}),
        systems=table.constellations,
        changes=tuple(
            change for index, own in enumerate(spacecraft) for change in _changes(document, table, index, own)
        ),
    )


def _named_law(entry: SpacecraftTable) -> AttitudeLaw | None:
    law = law_spelling(entry.attitude[0]) if len(entry.attitude) == 1 else None
    return cast(AttitudeLaw, law) if law in _LAWS else None


def _spacecraft(document: Document, table: MissionTable, files: dict[str, SpacecraftFiles], index: int) -> Spacecraft:
    entry, has_partner = table.spacecraft[index], len(table.spacecraft) > 1
    law = _named_law(entry)
    if law and entry.attitude_fallback:
        raise document.error(("spacecraft", index, "attitude_fallback"), "is only for an attitude that is a file")
    law = law or entry.attitude_fallback
    if law is None:
        # The leader of a GRACE pair flies backwards, so "nadir" would put its antenna on the wrong side.
        is_grace = any(
            isinstance(source, ArchiveMember) or detect_kind(source) is Kind.SCA1B
            for source in files[entry.name].attitude[:1]
        )
        law = "point-at-partner" if is_grace and has_partner else "nadir"
    if law == "point-at-partner" and not has_partner:
        raise document.error(("spacecraft", index, "attitude"), 'there is no partner to point at; use "nadir"')
    antennas = {key: getattr(entry, key) for key in SpacecraftTable.model_fields if key.startswith("antenna_")}
    flags: dict[str, Any] = {"half_cycles": entry.half_cycles, "learn_antenna": entry.learn_antenna}
    return Spacecraft(entry.name, entry.mass_kg, entry.area_m2, attitude=law, **flags, **antennas)


def _changes(document: Document, table: MissionTable, index: int, first: Spacecraft) -> list[SpacecraftChange]:
    entry, changes = table.spacecraft[index], {}
    if index == 0 and (entry.joins, entry.leaves) != (None, None):
        key = "leaves" if entry.joins is None else "joins"
        raise document.error(("spacecraft", 0, key), "is only for a deputy; the first spacecraft is the chief")
    if entry.joins is not None:
        changes[entry.joins] = change_between(None, first, entry.joins)
    if entry.leaves is not None:
        if entry.joins is not None and entry.leaves <= entry.joins:
            raise document.error(("spacecraft", index, "leaves"), "must be later than joins")
        changes[entry.leaves] = SpacecraftChange(entry.name, entry.leaves, member=False)
    for place, change in enumerate(entry.changes):
        location = ("spacecraft", index, "changes", place, "from")
        if change.from_ns in changes or change.from_ns < (entry.joins or change.from_ns):
            raise document.error(location, "must differ from the other times of this spacecraft, and follow joins")
        if change.attitude == "point-at-partner" and len(table.spacecraft) == 1:
            raise document.error((*location[:-1], "attitude"), 'there is no partner to point at; use "nadir"')
        changes[change.from_ns] = SpacecraftChange(entry.name, change.from_ns, **change.model_dump(exclude={"from_ns"}))
    return [changes[time_ns] for time_ns in sorted(changes)]


def _spacecraft_files(document: Document, table: MissionTable, index: int) -> SpacecraftFiles:
    entry = table.spacecraft[index]

    def resolve(key: str, product: str) -> Sources:
        # In a daily Level-1B archive the spacecraft is the letter that ends its name: "C" or "GRACE-C".
        member = f"{product}_*_{entry.name[-1].upper()}_*"
        return _resolve(document, ("spacecraft", index, key), getattr(entry, key), member)

    if entry.antex_type and not entry.antex:
        raise document.error(("spacecraft", index, "antex_type"), "needs an antex file to look it up in")
    return SpacecraftFiles(
        observations=resolve("observations", "GPS1B"),
        attitude=() if _named_law(entry) else resolve("attitude", "SCA1B"),
        thrusters=resolve("thrusters", "THR1B"),
        kbr=_ranges(document, table, index),
        antex=_resolve_one(document, ("spacecraft", index, "antex"), entry.antex),
        antex_type=entry.antex_type,
    )


def _ranges(document: Document, table: MissionTable, index: int) -> Sources:
    own = table.spacecraft[index].kbr
    if table.kbr and (len(table.spacecraft) != 2 or own):
        raise document.error(("kbr",), "at the top it is for a pair; otherwise give it under each deputy that has one")
    if own and index == 0:
        raise document.error(("spacecraft", 0, "kbr"), "belongs under the deputy at the far end of the range")
    if table.kbr and index == 1:
        return _resolve(document, ("kbr",), table.kbr, "KBR1B_*")
    return _resolve(document, ("spacecraft", index, "kbr"), own, "KBR1B_*")


def _constant_weather(document: Document, table: SpaceWeatherTable) -> SpaceWeather | None:
    if table.f107 is None and table.f107_mean is None and table.ap is None:
        return None
    if table.file or table.f107 is None or table.ap is None:
        raise document.error(("space_weather",), "give either f107 and ap, or a file")
    return SpaceWeather(0, table.f107, table.f107_mean or table.f107, table.ap)


def _resolve_one(document: Document, location: Location, patterns: tuple[str, ...]) -> Source | None:
    sources = _resolve(document, location, patterns)
    if len(sources) > 1:
        raise document.error(location, f"names {len(sources)} files, but takes one")
    return sources[0] if sources else None


def _resolve(document: Document, location: Location, patterns: tuple[str, ...], usual_member: str = "") -> Sources:
    folder = document.path.absolute().parent
    sources: list[Source] = []
    for pattern in patterns:
        paths, member = _matches(folder, pattern), ""
        if not paths and MEMBER_SEPARATOR in pattern:
            pattern, _, member = pattern.rpartition(MEMBER_SEPARATOR)
            paths = _matches(folder, pattern)
        if not paths:
            raise document.error(location, _why_missing(folder, pattern, location))
        for path in paths:
            name = member or (usual_member if path.name.lower().endswith(_ARCHIVE_SUFFIXES) else "")
            sources += each_member(ArchiveMember(path, name)) if name else [path]
    return tuple(dict.fromkeys(sources))


def _matches(folder: Path, pattern: str) -> list[Path]:
    """A name that exists is taken as it is, so that brackets and stars in it are not read as a glob."""
    for spelling in (pattern, os.path.expanduser(pattern.strip().replace("\\", "/"))):
        if os.path.isfile(folder / spelling):
            return [folder / spelling]
    found = (folder / name for name in sorted(glob.glob(spelling, root_dir=folder, recursive=True)))
    return [path for path in found if path.is_file()]


def _why_missing(folder: Path, pattern: str, location: Location) -> str:
    target = folder / pattern
    if os.path.isdir(target):
        return f"{pattern!r} is a folder; name its files, or match them with a glob"
    if location[-1] == "attitude" and not set(pattern) & set("./*"):
        return f'{pattern!r} is not "nadir", "point-at-partner" or a file in {folder}'
    neighbours = os.listdir(target.parent) if os.path.isdir(target.parent) else []
    nearest = difflib.get_close_matches(target.name, neighbours, n=1, cutoff=0.8)
    return f"no file matches {pattern!r} from {folder}" + (f"; did you mean {nearest[0]!r}?" if nearest else "")
