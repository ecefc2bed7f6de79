"""What a campaign is made from: the files of a mission, or the journal of a daemon."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from relnav.models.changes import Changes
from relnav.models.errors import RelnavError
from relnav.models.formation import EphemerisChoice, Formation
from relnav.models.records import EphemerisChange, Record
from relnav.models.time import DAY_NS
from relnav.products.archive.damage import despite_damage
from relnav.products.plan import Arc, Span
from relnav.protocols.journal.folder import OutputFolder
from relnav.protocols.journal.reader import KEPT_FROM_NOTE, JournalReader
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records, mission_span
from relnav.protocols.products.catalogue import Catalogue
from relnav.protocols.settings import ProductSettings
from relnav.protocols.wire.limits import MAX_TIME_NS


class Archive(Protocol):
    founded: Formation
    changes: Changes
    settings: ProductSettings
    max_coast_s: float
    paths: tuple[Path, ...]  # which no output may overwrite

    def span(self) -> tuple[Span, list[str]]:
        """Of the observations, and the damaged files that were left out."""

    def read(self, arc: Arc) -> tuple[list[Record], dict[str, object]]:
        """The records of an arc, and an account of where they are from."""

    def stamp(self) -> str:
        """Quick to make. While it stays the same, so do the inputs."""


def open_archive(path: Path, ephemeris: EphemerisChoice | None) -> Archive:
    is_journal = path.is_dir() or path.name == OutputFolder(path).journal.name
    return _Journal(path, ephemeris) if is_journal else _Files(path, ephemeris)


class _Files:
    def __init__(self, path: Path, ephemeris: EphemerisChoice | None) -> None:
        self._mission = mission = load_mission(path)
        self.founded, self.changes, self.paths = mission.formation(ephemeris), Changes(), mission.inputs
        self.settings, self.max_coast_s = mission.settings.products, mission.settings.daemon.max_coast_s
        for change in mission.changes:
            self.changes.apply(change)

    def span(self) -> tuple[Span, list[str]]:
        span, damages = despite_damage(self._mission, mission_span)
        return span, [str(damage.error) for damage in damages]

    def read(self, arc: Arc) -> tuple[list[Record], dict[str, object]]:
        """A damaged file fails the arc only if the arc's middle third is then left without that kind of data."""
        records, damages = despite_damage(
            self._mission,
            lambda usable: list(mission_records(usable, self.founded.ephemeris, arc.start_ns, arc.end_ns)),
        )
        third_ns = (arc.end_ns - arc.start_ns) // 3
        middle = [
            one for one in records if arc.start_ns + third_ns < getattr(one, "time_ns", 0) < arc.end_ns - third_ns
        ]
        for damage in damages:
            if not any(map(damage.is_of_series, middle)):
                raise damage.error
        left_out = {"damaged_files": [str(damage.error) for damage in damages]} if damages else {}
        return records, {"mission": self._mission.path.name, **left_out}

    def stamp(self) -> str:
        states = [
            (path, (status := path.stat()).st_size, status.st_mtime_ns, status.st_ctime_ns) for path in self.paths
        ]
        return _digest(self.founded, states)


class _Journal:
    """The daemon may be running. Its settings are those of its latest product."""

    def __init__(self, path: Path, ephemeris: EphemerisChoice | None) -> None:
        self._folder, self._ephemeris = OutputFolder(path if path.is_dir() else path.parent), ephemeris
        with JournalReader(path) as journal:
            founded, configuration, self.changes = journal.founded(), journal.last_configuration(), journal.changes()
        assert configuration is not None
        self.founded = replace(founded, ephemeris=ephemeris or founded.ephemeris)
        products = Catalogue(self._folder.products).in_force()
        self.settings = ProductSettings(**products[-1].settings if products else {})
        self.max_coast_s = configuration.max_coast_s
        self.paths: tuple[Path, ...] = (self._folder.journal,)

    def span(self) -> tuple[Span, list[str]]:
        with JournalReader(self._folder.journal) as journal:
            ends_ns = [span[1] for name in ("orbit", "broadcast") if (span := journal.span(name))]
            end_ns = max(ends_ns, default=-MAX_TIME_NS) + DAY_NS  # a time tag that is years off makes no arcs
            span = journal.navigable_span(self.founded.chief.name, journal.noted_time_ns(KEPT_FROM_NOTE), end_ns)
        if span is None:
            raise RelnavError(f"{self._folder.journal} holds no observations of the chief with GPS orbits for them")
        return span, []

    def read(self, arc: Arc) -> tuple[list[Record], dict[str, object]]:
        with JournalReader(self._folder.journal) as journal:
            records = journal.records(arc.start_ns, arc.end_ns)
            wanted = [one for one in records if not (self._ephemeris and isinstance(one, EphemerisChange))]
            return wanted, {"journal_sequence": journal.last_sequence(arc.start_ns, arc.end_ns)}

    def stamp(self) -> str:
        with JournalReader(self._folder.journal) as journal:
            return _digest(self.founded, self._folder.journal.resolve(), self._ephemeris, journal.length())


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()
