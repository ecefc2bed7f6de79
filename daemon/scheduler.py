"""Decides, by data time, which arc to make next, and watches the one worker that makes it.

Nothing here is stored: after a restart, the products on disk and the journal say what is still to do.
"""

import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from relnav.filters.solution import Event
from relnav.models.constants import NS_PER_S
from relnav.models.errors import RelnavError
from relnav.models.formation import Formation
from relnav.models.records import EphemerisChange, Maneuver, Record, SpacecraftChange
from relnav.models.time import to_iso
from relnav.products.jobs import Job, JobError
from relnav.products.live import LiveReader
from relnav.products.plan import Arc, ArcGrid, Span, fulfils, is_taught_by
from relnav.protocols.journal.folder import OutputFolder
from relnav.protocols.journal.reader import KEPT_FROM_NOTE, JournalReader
from relnav.protocols.products.catalogue import Catalogue
from relnav.protocols.settings import ProductSettings
from relnav.protocols.wire.limits import MAX_TIME_NS

WORKER_MODULE = "relnav.products.worker"
_JOIN = MAX_TIME_NS  # stands in for an arc's number; it sorts last
_LONGEST_SETTLING_S = 3600.0  # late data that keeps trickling in is taken up this often
_RETRY_AFTER_S = 5.0  # times the number of failures so far
_NICENESS = 10  # of the worker, where there are live epochs to give way to
_PRODUCTS_WATCHED = 31  # for inputs that they await
_LOOKS_PER_POLL = 4  # each may cost a few milliseconds of the epoch loop


@dataclass(slots=True)
class _Wish:
    reason: str  # "period", "burn", "late data" or "request"
    reach_ns: int = MAX_TIME_NS  # a product that reaches this far will do, if its inputs have not changed
    forced: bool = False
    failures: int = 0
    not_before: float = 0.0


class ProductScheduler:
    def __init__(self, folder: Path, formation: Formation, settings: ProductSettings, replaying: bool = False) -> None:
        """While `replaying` at full speed, nothing is made that the end of the replay would replace."""
        self._folder = OutputFolder(folder)
        self._settings, self._replaying = settings, replaying
        self._grid, self._catalogue = ArcGrid(settings), Catalogue(self._folder.products)
        self._chief = formation.chief.name
        self._first_ns: int | None = None
        self._time_ns = 0
        self._next_number = 0  # the first arc whose span has not yet passed
        self._requests: list[tuple[int | None, int | None]] = []
        self._wishes: dict[int, _Wish] = {}
        self._burns: set[Span] = set()
        self._late: dict[int, tuple[float, float]] = {}  # when late data first and last came
        self._given_up: dict[int, str] = {}
        self._running: tuple[int, _Wish, Job] | None = None
        self._unannounced: list[Event] = []
        products = self._catalogue.in_force()
        self._recent = products[-_PRODUCTS_WATCHED:]
        self._latest = products[-1].name if products else None
        self._taken_until_ns = products[-1].last_ns if products else -MAX_TIME_NS
        if not replaying:
            self._recall_burns()
            if products:
                self._wishes[_JOIN] = _Wish("restart")

    @property
    def busy(self) -> bool:
        return bool(self._running or self._wishes or self._requests)

    @property
    def failures(self) -> list[str]:
        return list(self._given_up.values())

    @property
    def covered_until_ns(self) -> int | None:
        """Every period before this time has a product with all that the journal holds for it."""
        running = self._running[:1] if self._running else ()
        number = min([self._next_number, *self._wishes, *self._late, *self._given_up, *running])
        until_ns = number * self._grid.period_ns
        return until_ns if self._first_ns is not None and until_ns > self._first_ns else None

    def status(self) -> dict[str, Any]:
        covered_ns = self.covered_until_ns
        return {
            "busy": self.busy,
            "making": self._running and self._title(self._running[0]),
            "worker_pid": self._running and self._running[2].pid,
            "latest": self._latest,
            "covered_until": None if covered_ns is None else to_iso(covered_ns),
            "failures": self.failures,
            "awaiting": self.awaiting(),
        }

    def awaiting(self) -> dict[str, list[str]]:
        """The recent products that lack inputs, or whose inputs have since changed: what each awaits, in words."""
        running = self._running[:1] if self._running else ()
        due = {self._grid.name(number) for number in (*self._late, *self._wishes, *running) if number != _JOIN}
        awaited = {
            product.name: [*product.inputs.get("awaits", ()), *["a new version, which is due"] * (product.arc in due)]
            for product in self._recent
        }
        return {name: inputs for name, inputs in awaited.items() if inputs}

    def notice(self, record: Record | object) -> None:
        """Call for each message that is new to the journal."""
        if self._replaying:
            return
        if isinstance(record, Maneuver):
            time_ns = record.start_ns
            self._burns = {burn for burn in self._burns if burn[0] != time_ns or any(record.delta_v_rtn_m_s)}
            if any(record.delta_v_rtn_m_s):
                self._burns.add((time_ns, time_ns + round(record.duration_s * NS_PER_S)))
        else:
            time_ns = getattr(record, "time_ns", MAX_TIME_NS)
        passed_ns = max(self._taken_until_ns, self._next_number * self._grid.period_ns)
        if time_ns <= passed_ns:
            span, now = (time_ns, time_ns), time.monotonic()
            if isinstance(record, SpacecraftChange | EphemerisChange):
                span = max(time_ns, self._first_ns or passed_ns), passed_ns
            for number in self._grid.touching(*span):
                self._late[number] = self._late.get(number, (now,))[0], now

    def notice_event(self, event: Event) -> None:
        if event.kind == "unannounced_burn" and not self._replaying:
            self._burns.add((event.time_ns, event.time_ns))

    def request(self, start_ns: int | None = None, end_ns: int | None = None) -> None:
        """Bring every arc up to date. With a start or an end, make the arcs of that span again in any case."""
        self._requests.append((start_ns, end_ns))

    def poll(self, time_ns: int, hold: bool = False) -> list[Event]:
        """`time_ns` is that of the last stored epoch. Never waits for the worker, and never raises on its account.

        On `hold`, while a revision is due, no arc is begun.
        """
        self._time_ns = time_ns
        events = list(self._hear_worker())
        if hold:
            return events
        self._gather_wishes()
        for _ in range(_LOOKS_PER_POLL):
            if self._running or (number := self._choose()) is None:
                break
            wish = self._wishes.pop(number)
            try:
                self._start(number, wish)
            except (RelnavError, OSError) as error:
                events += self._fail(number, wish, str(error))
        return events

    def close(self) -> None:
        if self._running:
            self._running[2].close()
            self._running = None

    def _recall_burns(self) -> None:
        since_ns = max(0, self._taken_until_ns - round(self._settings.after_burn_s * NS_PER_S))
        with JournalReader(self._folder.path) as journal, LiveReader(self._folder.path) as live:
            for burn in journal.maneuvers():
                if (end_ns := burn.start_ns + round(burn.duration_s * NS_PER_S)) >= since_ns:
                    self._burns.add((burn.start_ns, end_ns))
            for event in live.events(since_ns):
                self.notice_event(event)

    def _gather_wishes(self) -> None:
        now = time.monotonic()
        settled = [
            number
            for number, (first_at, last_at) in self._late.items()
            if self._requests or now >= min(last_at + self._settings.settle_s, first_at + _LONGEST_SETTLING_S)
        ]
        if self._first_ns is None or settled or self._requests:
            first_ns = self._next_epoch_ns(-MAX_TIME_NS)
            if self._first_ns is None or first_ns < self._first_ns:
                self._first_ns, self._next_number = first_ns, self._grid.touching(first_ns, first_ns)[0]
        if not self._fits_one_arc():
            while (end_ns := self._grid.span(self._next_number)[1]) <= self._time_ns:
                self._wish(self._next_number, _Wish("period"))
                following_ns = self._next_epoch_ns(end_ns - self._grid.length_ns + self._grid.period_ns)
                self._next_number = max(self._next_number + 1, self._grid.touching(following_ns, following_ns)[0])
        after_burn_ns = round(self._settings.after_burn_s * NS_PER_S)
        for burn in [burn for burn in self._burns if burn[1] + after_burn_ns <= self._time_ns]:
            self._burns.remove(burn)
            for number in self._numbers(*burn):
                self._wish(number, _Wish("burn", reach_ns=burn[1] + after_burn_ns))
        for number in settled:
            del self._late[number]
            self._wish(number, _Wish("late data", reach_ns=MAX_TIME_NS if number < self._next_number else 0))
        while self._requests:
            span = self._requests.pop()
            for number in self._numbers(*span):
                self._wish(number, _Wish("request", forced=span != (None, None)))
            if self._replaying or _JOIN in self._given_up:
                self._wish(_JOIN, _Wish("request"))

    def _fits_one_arc(self) -> bool:
        return self._replaying and self._time_ns - (self._first_ns or 0) <= self._grid.length_ns

    def _next_epoch_ns(self, time_ns: int) -> int:
        return (self._extent(time_ns, self._time_ns) or (self._time_ns,))[0]

    def _extent(self, start_ns: int, end_ns: int) -> Span | None:
        """The first and the last epoch between two times: a live one, or one of the chief that came too late."""
        with JournalReader(self._folder.path) as journal, LiveReader(self._folder.path) as live:
            late = (
                None if self._replaying else journal.navigable_span(self._chief, start_ns, min(end_ns, self._time_ns))
            )
            ends_ns = [*(live.span(start_ns, end_ns) or ()), *(late or ())]
        return (min(ends_ns), max(ends_ns)) if ends_ns else None

    def _numbers(self, start_ns: int | None, end_ns: int | None) -> Iterator[int]:
        """The arcs that have epochs in a span, stepping over long gaps."""
        first_ns = self._first_ns or 0
        if self._fits_one_arc():
            yield (first_ns + self._time_ns) // 2 // self._grid.period_ns
            return
        start_ns, end_ns = max(start_ns or 0, first_ns), min(MAX_TIME_NS if end_ns is None else end_ns, self._time_ns)
        while start_ns <= end_ns and (start_ns := self._next_epoch_ns(start_ns)) <= end_ns:
            yield from self._grid.touching(start_ns, min(start_ns + self._grid.period_ns, end_ns))
            start_ns += self._grid.period_ns

    def _wish(self, number: int, wish: _Wish) -> None:
        earlier = self._wishes.get(number)
        if earlier:
            earlier.reach_ns, earlier.forced = max(earlier.reach_ns, wish.reach_ns), earlier.forced or wish.forced
        else:
            self._wishes[number] = wish

    def _choose(self) -> int | None:
        """The oldest arc. A daemon joins after each arc, and a replay once, at its end."""
        now = time.monotonic()
        ready = [number for number, wish in self._wishes.items() if wish.not_before <= now]
        if _JOIN in ready and (not self._replaying or len(self._wishes) == 1):
            return _JOIN
        return min((number for number in ready if number != _JOIN), default=None)

    def _start(self, number: int, wish: _Wish) -> None:
        order = {"folder": str(self._folder.path), "settings": self._settings.model_dump(), "whole": self._replaying}
        if number != _JOIN:
            arc = self._arc_to_make(number, wish)
            if arc is None:
                return
            order |= {"arc": asdict(arc), "reason": wish.reason}
            self._taken_until_ns = max(self._taken_until_ns, arc.end_ns)
        log, niceness = self._folder.products / "worker.log", 0 if self._replaying else _NICENESS
        self._running = number, wish, Job(WORKER_MODULE, order, self._settings.timeout_s, log, niceness)

    def _arc_to_make(self, number: int, wish: _Wish) -> Arc | None:
        product = self._catalogue.latest(self._grid.name(number))
        with JournalReader(self._folder.path) as journal:
            if self._fits_one_arc():
                arc: Arc | None = Arc(self._grid.name(number), self._first_ns or 0, self._time_ns)
            else:
                arc = self._grid.arc(number, self._extent)
            if arc is None or number * self._grid.period_ns < journal.noted_time_ns(KEPT_FROM_NOTE):
                self._given_up.pop(number, None)
                return None
            if product is None:
                return arc if wish.reach_ns else None
            if wish.reach_ns <= product.last_ns < arc.end_ns:
                # Going on to the present would make a feed that always lags the cause of one version after another.
                arc = Arc(arc.name, arc.start_ns, max(product.last_ns, arc.start_ns))
            if wish.forced or not fulfils(product, arc, self._settings):
                return arc
            if journal.last_sequence(arc.start_ns, arc.end_ns) > product.inputs.get("journal_sequence", 0):
                return arc
            teachers = self._catalogue.teachers(map(self._grid.name, self._grid.teachers(number)))
            if not is_taught_by(product, {teacher.arc: teacher.lessons_sha256 for teacher in teachers}):
                return arc
        self._given_up.pop(number, None)
        return None

    def _hear_worker(self) -> Iterator[Event]:
        if self._running is None:
            return
        number, wish, job = self._running
        try:
            answer = job.poll()
        except JobError as error:
            self._running = None
            yield from self._fail(number, wish, str(error))
            return
        if answer is None:
            return
        self._running = None
        self._given_up.pop(number, None)
        if number != _JOIN:
            self._latest, self._recent = answer["product"], self._catalogue.in_force()[-_PRODUCTS_WATCHED:]
            span = f"{to_iso(answer['first_ns'])} to {to_iso(answer['last_ns'])}"
            message = f"The final product {self._latest} is ready, for {span}."
            words = " The drag of {spacecraft} was {factor:.1f} times the usual from {start:.16} to {end:.16}."
            message += "".join(map(words.format_map, answer.pop("drag_changes", ())))
            self._unannounced.append(Event(self._time_ns, "product_ready", message, None, answer))
            made = {product.arc for product in self._recent}
            for pupil in self._grid.pupils(number):  # it starts from what this arc has found of the antennas
                if self._grid.name(pupil) in made or pupil < self._next_number:
                    self._wish(pupil, _Wish("late data", reach_ns=0))
            if not self._replaying:
                self._wish(_JOIN, _Wish(wish.reason))
        if number == _JOIN or self._replaying:  # so that whoever hears it finds final.csv up to date
            yield from self._announce()

    def _announce(self) -> list[Event]:
        events, self._unannounced = self._unannounced, []
        return events

    def _fail(self, number: int, wish: _Wish, cause: str) -> Iterator[Event]:
        wish.failures += 1
        message = f"{self._title(number)} failed: {cause}"
        again = wish.failures <= self._settings.retries
        if again:
            wish.not_before = time.monotonic() + _RETRY_AFTER_S * wish.failures * (not self._replaying)
            self._wish(number, wish)
        else:
            self._given_up[number] = message
        outlook = "It will be tried again." if again else "It is given up until `relnav finalize` or new data."
        details = {"attempt": wish.failures, "given_up": int(not again)}
        yield Event(self._time_ns, "product_failed", f"The {message}. {outlook}", None, details)
        if number == _JOIN:
            yield from self._announce()

    def _title(self, number: int) -> str:
        return "joining of the arcs" if number == _JOIN else f"arc {self._grid.name(number)}"
