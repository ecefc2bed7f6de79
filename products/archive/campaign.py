"""Which arcs a span needs, which of them are still to be made, and what is written when they are."""

import json
import shutil
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from relnav.models.errors import RelnavError
from relnav.models.formation import EphemerisChoice, formation_from, other_mission
from relnav.models.time import to_iso
from relnav.products.archive.daily import daily_rows, daily_text, write_daily_files
from relnav.products.archive.executors import HANDOVER_FOLDER, Executor, Order
from relnav.products.archive.sources import open_archive
from relnav.products.joined.files import join_whole
from relnav.products.plan import Arc, ArcGrid, Span, fulfils
from relnav.protocols.journal.folder import OutputFolder, write_atomically
from relnav.protocols.products.catalogue import Catalogue

_STAMPS = "inputs.json"


class Campaign:
    def __init__(
        self, mission_path: Path, out: Path, span: Span, ephemeris: EphemerisChoice | None, dummy_maneuvers: bool
    ) -> None:
        """`mission_path` is a mission file, or the folder of a daemon."""
        self._path, self._ephemeris = mission_path, ephemeris
        self._archive = archive = open_archive(mission_path, ephemeris)
        self._formation, self._folder = archive.changes.roster(archive.founded), OutputFolder(out)
        self._folder.refuse_to_overwrite(archive.paths)
        if self._folder.journal.exists():
            raise RelnavError(f"{out} holds the journal and products of a daemon: choose another --out")
        self._catalogue = Catalogue(self._folder.products)
        self._settings = archive.settings.model_copy(update={"dummy_maneuvers": True} if dummy_maneuvers else {})
        self._data_span, self._damages = archive.span()
        first_ns, last_ns = self._data_span
        self._span = max(span[0], first_ns), min(span[1], last_ns)
        if self._span[0] > self._span[1]:
            raise RelnavError(f"the span misses the mission's observations, {to_iso(first_ns)} to {to_iso(last_ns)}")

    def run(self, executor: Executor, redo: bool, say: Callable[[str], None]) -> None:
        """`say` is told how it goes. Raises at the end if an arc failed or a file was damaged."""
        with self._folder.claim():
            self._refuse_another_mission()
            arcs, stamp, failures = self._arcs(), self._archive.stamp(), {}
            made = {arc for arc in arcs if not redo and fulfils(self._catalogue.latest(arc.name), arc, self._settings)}
            if redo:
                shutil.rmtree(self._folder.products / HANDOVER_FOLDER, ignore_errors=True)
            checked = self._read_stamps()
            wanted = [arc for arc in arcs if arc not in made or checked.get(arc.name) != stamp]
            wanted = self._with_pupils(wanted, arcs)
            say(f"{len(arcs)} arcs, of which {len(arcs) - len(wanted)} are finished already.")
            orders = [self._order(arc, stamp, only_if_changed=arc in made) for arc in wanted]
            for count, (order, failure) in enumerate(executor(orders) if orders else (), 1):
                name = order["arc"]["name"]
                if failure:
                    failures[name], outcome = failure, f"failed: {failure}"
                else:
                    outcome = self._outcome(order)
                    checked[name] = stamp
                    write_atomically(self._folder.products / _STAMPS, json.dumps(checked).encode())
                say(f"[{count}/{len(wanted)}] arc {name} {outcome}")
            self._catalogue.remove_unfinished()
            accounts = join_whole(self._folder, self._formation, self._span)
            rows = daily_rows(self._span, accounts)
            problems = [f"arc {name} failed: {cause}" for name, cause in sorted(failures.items())]
            left_out = set(self._damages)
            for product in filter(None, (self._catalogue.latest(arc.name) for arc in wanted)):
                left_out.update(product.inputs.get("damaged_files", ()))
            problems += [f"a damaged file was left out: {cause}" for cause in sorted(left_out - set(failures.values()))]
            write_daily_files(self._folder, self._formation, rows, problems)
        say(daily_text(rows))
        say(f"Results are in {self._folder.path}; start with {self._folder.report}")
        if problems:
            raise RelnavError(problems[0] + f" (and {len(problems) - 1} more; see the report)" * (len(problems) > 1))

    def _refuse_another_mission(self) -> None:
        for product in self._catalogue.in_force():
            if cause := other_mission(formation_from(product.formation), self._formation):
                raise RelnavError(f"{self._folder.path} was made for other spacecraft ({cause}): choose another --out")

    def _read_stamps(self) -> dict[str, str]:
        """By arc, the stamp that the archive had when the arc was last made or found unchanged."""
        try:
            return dict(json.loads((self._folder.products / _STAMPS).read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            return {}

    def _outcome(self, order: Order) -> str:
        if self._catalogue.next_version(order["arc"]["name"]) == order["version"]:
            return "stays: its inputs are the same"
        return "is made again: its inputs have changed" if order["only_if_changed"] else "is made"

    def _arcs(self) -> list[Arc]:
        """Those whose periods meet the span. A short end of the data is left to the neighbour that holds all of it."""
        grid, (start_ns, end_ns) = ArcGrid(self._settings), self._span
        numbers = range(start_ns // grid.period_ns, end_ns // grid.period_ns + 1)
        arcs = [arc for number in numbers if (arc := grid.arc(number, self._extent))]
        before, after = ([arc] if (arc := grid.arc(n, self._extent)) else [] for n in (numbers[0] - 1, numbers[-1] + 1))
        if not arcs or arcs[0].start_ns > start_ns:
            arcs = before + arcs
        return arcs + after if not arcs or arcs[-1].end_ns < end_ns else arcs

    def _with_pupils(self, wanted: list[Arc], arcs: list[Arc]) -> list[Arc]:
        """And those that may have had to do without the lessons of a wanted one."""
        grid = ArcGrid(self._settings)
        numbers = {grid.number(arc.name) for arc in wanted}
        numbers.update([pupil for number in numbers for pupil in grid.pupils(number)])
        return [arc for arc in arcs if grid.number(arc.name) in numbers]

    def _extent(self, start_ns: int, end_ns: int) -> Span | None:
        first_ns, last_ns = max(start_ns, self._data_span[0]), min(end_ns, self._data_span[1])
        return (first_ns, last_ns) if first_ns <= last_ns else None

    def _order(self, arc: Arc, stamp: str, only_if_changed: bool) -> Order:
        grid = ArcGrid(self._settings)
        teachers = (grid.arc(number, self._extent) for number in grid.teachers(grid.number(arc.name)))
        return {
            "mission": str(self._path.absolute()),
            "products": str(self._folder.products.absolute()),
            "ephemeris": self._ephemeris,
            "only_if_changed": only_if_changed,
            "settings": self._settings.model_dump(),
            "arc": asdict(arc),
            "teachers": [asdict(teacher) for teacher in teachers if teacher],
            "stamp": stamp,
            "version": self._catalogue.next_version(arc.name),
        }
