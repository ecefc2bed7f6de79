"""Writing a commented mission file from a survey of a folder."""

import glob
import json
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from relnav.models.errors import RelnavError
from relnav.models.formation import Spacecraft
from relnav.protocols.formats import level1b
from relnav.protocols.formats.kinds import Kind
from relnav.protocols.formats.text import MEMBER_SEPARATOR, ArchiveMember, Source
from relnav.protocols.mission.inputs.survey import Survey

# Phase centres from JPL's VGN1B files. Masses from MAS1B, in 2003 for GRACE and in 2023 for GRACE-FO; a few per cent
# of error goes into the drag scale. The area is that of the front plate and the boom.
GRACE = {
    "A": Spacecraft("A", 482.2, 1.0, (-0.0004, -0.0004, -0.45142), (-0.0004, -0.0004, -0.47565)),
    "B": Spacecraft("B", 484.5, 1.0, (0.000602, 0.000754, -0.45173), (0.000602, 0.000754, -0.47596)),
    "C": Spacecraft("C", 596.8, 1.0, (0.260236, -0.001283, -0.48625), (0.260236, -0.001283, -0.49225)),
    "D": Spacecraft("D", 597.4, 1.0, (0.260045, -0.001079, -0.48546), (0.260045, -0.001079, -0.49146)),
}
_UNKNOWN = Spacecraft("", 500.0, 1.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
_MAX_LISTED = 4


@dataclass(frozen=True, slots=True)
class Draft:
    text: str
    spacecraft: list[str]
    to_do: list[str]


def draft_mission(survey: Survey, folder: Path, base: Path) -> Draft:
    """The mission of the files in `folder`, with paths relative to `base`."""
    names = sorted(name for name, own in survey.own.items() if own[Kind.GPS1B] or own[Kind.RINEX_OBSERVATIONS])
    if not names:
        hint = f" ({survey.left_out[0]})" if survey.left_out else ""
        raise RelnavError(f"{folder} holds no RINEX or GPS1B observations{hint}")
    writer = _Writer(survey, base, names)
    title = re.sub(r"[^A-Za-z0-9]+", "-", folder.resolve().name)[:64].strip("-") or "formation"
    lines = ["# Paths are relative to this file, and each may be a list or a glob. `relnav check` tests the mission."]
    lines += [f'name = "{title}"', *writer.top()]
    for name in names:
        lines += ["", *writer.spacecraft(name)]
    lines += ["", *writer.gps(), "", *writer.space_weather()]
    return Draft("\n".join(lines) + "\n", names, writer.to_do)


class _Writer:
    def __init__(self, survey: Survey, base: Path, names: list[str]) -> None:
        self._survey, self._shared, self._base, self._names = survey, survey.shared, base, names
        self.to_do: list[str] = []

    def top(self) -> Iterator[str]:
        shared = self._shared
        if len(self._names) == 2:
            ranges = shared[Kind.KBR1B] or shared[Kind.LRI1B]
            yield from self._key("kbr", ranges, "judges the baseline, and never enters an estimator")
        yield '# constellations = ["GPS"]  # without this, Galileo is used too wherever it has orbits'
        yield from self._key("maneuvers", shared[Kind.MANEUVER_CSV] + shared[Kind.OPM], "announced burns")
        orientation = shared[Kind.IERS_FINALS] + shared[Kind.IGS_ERP]
        yield from self._key("earth_orientation", orientation, "replaces the packaged table on its days")
        yield from self._key("leap_seconds", self._one_of(Kind.LEAP_SECONDS), "replaces the packaged table")
        yield from self._key("gravity", self._one_of(Kind.ICGEM), "replaces the packaged field")

    def spacecraft(self, name: str) -> Iterator[str]:
        own, is_grace = self._survey.own[name], name in self._survey.grace
        values, remark = (GRACE[name], "") if is_grace else (_UNKNOWN, "  # ASSUMED")
        if not is_grace:
            self.to_do.append(f"set the mass, area and antenna vectors of {name}: those marked ASSUMED are guesses")
        origin = "published for this spacecraft" if is_grace else "to be set"
        if own[Kind.VECTORS]:
            l1_m, l2_m = level1b.read_antenna_vectors(own[Kind.VECTORS][-1])
            values, origin = replace(values, antenna_l1_m=l1_m, antenna_l2_m=l2_m), "from VGN1B"
        if name in self._survey.single_frequency:
            values = replace(values, antenna_l2_m=None)
        yield "[[spacecraft]]" + ("  # the first is the chief" if name == self._names[0] else "")
        yield f'name = "{name}"'
        yield from self._key("observations", own[Kind.GPS1B] or own[Kind.RINEX_OBSERVATIONS])
        yield from self._key("thrusters", own[Kind.THR1B], "firings of the orbit thrusters become announced burns")
        yield f"mass_kg = {values.mass_kg}{remark}"
        yield f"area_m2 = {values.area_m2}{remark}"
        law = "point-at-partner" if is_grace and len(self._names) == 2 else "nadir"
        if attitude := own[Kind.SCA1B] or self._attitude_tables(name):
            yield from self._key("attitude", attitude)
            yield f'attitude_fallback = "{law}"  # in the gaps of the measured attitude'
        else:
            yield f'attitude = "{law}"  # "nadir", "point-at-partner", or SCA1B or quaternion CSV files'
        yield f"# From the centre of mass to the phase centres in the body frame (+z down), {origin}."
        for key, vector in (("antenna_l1_m", values.antenna_l1_m), ("antenna_l2_m", values.antenna_l2_m)):
            if vector is not None:
                yield f"{key} = [{', '.join(f'{part:.6f}' for part in vector)}]{remark}"

    def gps(self) -> Iterator[str]:
        shared = self._shared
        yield "[gps]"
        entries = {
            "orbits": (shared[Kind.SP3], "*.SP3.gz", "final, rapid or ultra-rapid orbits"),
            "clocks": (shared[Kind.RINEX_CLOCKS], "*.CLK.gz", "30 s clocks of the same analysis centre"),
            "broadcast": (shared[Kind.RINEX_NAVIGATION], "brdc*", "navigation messages, to fall back on"),
            "corrections": (shared[Kind.RTCM], "*.rtcm3", "captures of a stream that corrects the broadcast"),
            "antex": (self._one_of(Kind.ANTEX), "igs20.atx", "the satellite antennas that the orbits were made with"),
        }
        for key, (sources, example, remark) in entries.items():
            yield from self._key(key, sources, remark) if sources else [f'# {key} = "{example}"  # {remark}']
        if shared[Kind.RTCM]:
            yield "corrects_centre_of_mass = false  # ASSUMED: the antenna, as in the IGS's SSRA streams; true for SSRC"
            self.to_do.append(
                "say whether the corrections refer to the antenna or the centre of mass: they do not tell"
            )
        elif not shared[Kind.SP3] and not shared[Kind.RINEX_NAVIGATION]:
            self.to_do.append("fetch GPS orbits (SP3), clocks and an ANTEX file for these days, and list them in [gps]")

    def space_weather(self) -> Iterator[str]:
        if files := self._one_of(Kind.SPACE_WEATHER):
            yield "[space_weather]"
            yield from self._key("file", files)
        else:
            yield "# [space_weather]  # the solar flux and Ap of the day, or file = CelesTrak's SW-All.csv"
            yield from ("# f107 = 150", "# ap = 10")

    def _one_of(self, kind: Kind) -> list[Source]:
        if len(sources := self._shared[kind]) > 1:
            self.to_do.append(f"{len(sources)} files hold {kind.value}; {sources[-1]} is used")
        return sources[-1:]

    def _attitude_tables(self, name: str) -> list[Source]:
        """Those with the spacecraft's name as a word in their own."""
        word = re.compile(rf"(?<![a-z0-9]){re.escape(name)}(?![a-z0-9])", re.IGNORECASE)
        tables = self._shared[Kind.ATTITUDE_CSV]
        found = [path for path in tables if len(self._names) == 1 or word.search(os.path.basename(str(path)))]
        if tables and not found:
            self.to_do.append(f"no attitude table has {name} in its file name; if one is its own, list it as attitude")
        return found

    def _key(self, key: str, sources: Sequence[Source], remark: str = "") -> Iterator[str]:
        quoted = [json.dumps(pattern, ensure_ascii=False) for pattern in self._patterns(sources)]
        remark = f"  # {remark}" if remark else ""
        if len(quoted) == 1:
            yield f"{key} = {quoted[0]}{remark}"
        elif quoted:
            yield from (f"{key} = [{remark}", *(f"    {pattern}," for pattern in quoted), "]")

    def _patterns(self, sources: Sequence[Source]) -> list[str]:
        """The relative paths or, for many, a glob that matches them and nothing else."""
        paths = [os.path.relpath(one.archive if isinstance(one, ArchiveMember) else one, self._base) for one in sources]
        members = [MEMBER_SEPARATOR + one.name if isinstance(one, ArchiveMember) else "" for one in sources]
        if len(paths) > _MAX_LISTED and len(set(members)) == 1:
            start = os.path.commonprefix(paths)  # noqa: RUF071
            end = os.path.commonprefix([path[len(start) :][::-1] for path in paths])[::-1]  # noqa: RUF071
            pattern = f"{glob.escape(start)}*{glob.escape(end)}"
            if sorted(glob.glob(pattern, root_dir=self._base)) == sorted(paths):
                return [pattern + members[0]]
        return [path + member for path, member in zip(paths, members, strict=True)]
