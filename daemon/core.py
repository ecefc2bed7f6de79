"""The journal, the state that follows from it, and the files that follow from that, kept in step across crashes.

The order of writing is what makes a crash at any moment harmless: an entry is on disk before it takes effect, its
outputs are written before they are announced, and they are on disk before a checkpoint lets a restart skip the entry.
"""

import logging
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import takewhile

from relnav.daemon.outputs.announcer import Announcer
from relnav.daemon.outputs.files import SolutionFiles
from relnav.daemon.state.engine import Engine
from relnav.daemon.state.outputs import Output, Revised
from relnav.daemon.state.revision import Reviser
from relnav.filters.solution import EpochSolution, Event
from relnav.filters.verdict import Verdict
from relnav.models.errors import RelnavError
from relnav.models.time import DAY_NS, to_iso
from relnav.products.live import LiveReader, unpack_solution
from relnav.protocols.journal.checkpoints import CHECKPOINT_VERSION, Checkpoints
from relnav.protocols.journal.database import StorageError
from relnav.protocols.journal.folder import OutputFolder
from relnav.protocols.journal.reader import KEPT_FROM_NOTE
from relnav.protocols.journal.writer import Entry, Journal
from relnav.protocols.settings import DaemonSettings
from relnav.protocols.wire.decisions import Configuration, Revision
from relnav.protocols.wire.limits import MAX_TIME_NS
from relnav.protocols.wire.messages import Message

_SLICE_S = 0.05  # of work, before outputs are written and the other tasks get a turn
_REVISION_SLICE_S = 0.004  # what a revision gets between requests that come without a pause
_FOLD_EVERY_COMMITS = 100  # of one epoch each, these stay under SQLite's own limit of 1000 pages
_CHECKPOINT_ENTRIES_PER_EPOCH = 20  # so that a flood that yields no epochs cannot lengthen a restart either
_INHERITED_NOTE = f"solved_before_version_{CHECKPOINT_VERSION}_until_ns"

log = logging.getLogger(__name__)


class Core:
    def __init__(
        self,
        folder: OutputFolder,
        journal: Journal,
        files: SolutionFiles,
        announcer: Announcer,
        configuration: Configuration,
        settings: DaemonSettings,
    ) -> None:
        """Loads the latest sound checkpoint. `recover` must follow."""
        self.folder, self.journal, self.files, self.announcer = folder, journal, files, announcer
        self.checkpoints = Checkpoints(folder.checkpoints)
        self.storage_fault: str | None = None
        self.free_bytes = 0
        self.on_event: Callable[[Event], None] = lambda event: None
        self.reviser: Reviser | None = None  # while a revision is under way
        self.revisions = 0
        self.earlier_entries = journal.sequence  # the later ones are of this start
        self._settings = settings
        self._commits = 0
        self._undelivered: list[Output] = []
        self._announced_until_ns = files.stored_until_ns
        self.sequence, self.engine = self._latest_sound_state(configuration)
        self._plan_checkpoint()
        self._follow_formation()
        if (time_ns := self.engine.pairing.time_ns) is not None:
            announcer.solution = self._stored(time_ns)
        # Noted once, so that every later start hands over from the earlier release at the same epoch.
        if journal.note(_INHERITED_NOTE) is None:
            journal.set_note(_INHERITED_NOTE, str(files.stored_until_ns or -MAX_TIME_NS))
        inherited_until_ns = journal.noted_time_ns(_INHERITED_NOTE)
        self.engine.inherited = lambda time_ns: self._stored(time_ns) if time_ns <= inherited_until_ns else None
        self.engine.fixed_until_ns = max(inherited_until_ns, journal.noted_time_ns(KEPT_FROM_NOTE))

    def verdicts(self) -> dict[str, Verdict]:
        """By deputy, as they stand at this moment."""
        solution, age_s = self.announcer.solution, self.announcer.age_s
        latest = self.engine.judge.verdicts(solution) if solution else {}
        return {deputy: verdict.aged(age_s) for deputy, verdict in latest.items()}

    def recover(self) -> Iterator[None]:
        """Apply the entries after the checkpoint. What was announced before the crash is not announced again."""
        checkpointed, stored_ns = self.sequence, self.files.stored_until_ns
        if stored_ns is not None:
            with LiveReader(self.folder.path) as live:
                self.announcer.recall(live.events(stored_ns - DAY_NS, stored_ns))
        earlier = takewhile(lambda entry: entry[0] <= self.earlier_entries, self.journal.messages(after=self.sequence))
        yield from self.apply(earlier)
        self._announced_until_ns = None
        if (time_ns := self.engine.pairing.time_ns) is not None:
            start = f"the checkpoint at entry {checkpointed}" if checkpointed else "no checkpoint"
            state = self.engine.figures.epochs, to_iso(time_ns), start, self.sequence - checkpointed
            log.info("Recovered %d epochs, up to %s, from %s and %d entries of the journal.", *state)
        yield from self.apply(self.journal.messages(after=self.sequence))

    def append(self, entries: Sequence[Entry]) -> list[tuple[int, Entry]]:
        """Raises StorageError, having changed nothing, while the disk is full or failing."""
        if self.storage_fault is not None:
            raise StorageError(self.storage_fault)
        try:
            return self.journal.append(entries)
        except StorageError as error:
            self._note_storage(str(error))
            raise

    def apply(self, messages: Iterable[tuple[int, Message]], arrived_at: float | None = None) -> Iterator[None]:
        """Work through journalled messages, pausing after each slice of time. Must be run to its end."""
        pause_at = time.monotonic() + _SLICE_S
        for sequence, message in messages:
            if isinstance(message, Revision):
                self._deliver(arrived_at)
                yield from self._begin_revision(sequence) if message.step == "begin" else self._adopt_revision()
            self.sequence = sequence
            for output in self.engine.apply(message, arrived_at or time.monotonic()):
                self._undelivered.append(output)
                if time.monotonic() > pause_at:
                    self._deliver(arrived_at)
                    yield
                    pause_at = time.monotonic() + _SLICE_S
            if self.reviser:
                self.reviser.follow(message, self.engine.published_ns)
            if self._checkpoint_is_due():
                self._deliver(arrived_at)
                self.checkpoint()
        self._deliver(arrived_at)
        self._commits += 1
        if self._commits % _FOLD_EVERY_COMMITS == 0:
            self.journal.fold_log()
            self.files.store.fold_log()

    def revise(self, is_awaited: Callable[[], object] = bool) -> None:
        """Give the revision that is under way one slice of time, which ends early once `is_awaited` says so."""
        assert self.reviser is not None
        if outputs := self.reviser.work(_REVISION_SLICE_S, is_awaited):
            self._write(lambda: self.files.stage(outputs, self.sequence))
            self._announce([output for output in outputs if isinstance(output, Revised)], None)

    def _begin_revision(self, sequence: int) -> Iterator[None]:
        late_from_ns = self.engine.late_from_ns
        if self.reviser is None and late_from_ns is not None:
            anchor = self.files.store.anchor(self.engine.fixed_until_ns, late_from_ns, sequence)
            self.reviser = reviser = Reviser(self.engine, anchor, self.journal, sequence)
            self._write(lambda: self.files.begin_revision(reviser.after_ns))
        yield

    def _adopt_revision(self) -> Iterator[None]:
        """A daemon journals this once the revision has caught up. A restart or a replay must catch up here."""
        if (reviser := self.reviser) is None:
            return
        while not reviser.caught_up:
            self.revise()
            yield
        reviser.engine.succeed(self.engine)
        self.engine, self.reviser = reviser.engine, None
        self.revisions += 1
        self._due_at_sequence = 0  # so that no restart needs an anchor that is gone
        self._write(lambda: self.files.adopt_revision(self.engine.solved_ns, self.engine.published_ns))
        if reviser.solution is not None:
            self.announcer.solution = reviser.solution
            last_ns = reviser.solution.time_ns
            message = f"{reviser.epochs} epochs up to {to_iso(last_ns)} are solved again, with what came late."
            details = {"after_ns": reviser.after_ns, "last_ns": last_ns, "epochs": reviser.epochs}
            self._undelivered.append(Event(self.engine.published_ns, "revised", message, details=details))

    def checkpoint(self) -> None:
        """Only between two entries. None is written during a revision, so a restart finds the entry that began it."""
        self._plan_checkpoint()
        try:
            self.files.sync()
            if self.reviser is None:
                self.checkpoints.write(self.sequence, self.engine.snapshot())
                self.files.store.thin_anchors(self.engine.anchored_from_ns)
        except (StorageError, OSError) as error:
            self._note_storage(str(error))
        self.write_summary()

    def write_summary(self) -> None:
        figures = self.engine.figures.summary(self.engine.ranging, self.engine.judge)
        self._write(lambda: self.folder.update_summary("realtime", figures))

    def check_storage(self) -> None:
        """Stop taking data before the disk is quite full, and start again once writing works."""
        self.free_bytes = shutil.disk_usage(self.folder.path).free
        if self.free_bytes < 1e6 * self._settings.min_free_mb:
            self._note_storage(f"only {self.free_bytes / 1e6:.0f} MB are free in {self.folder.path}")
        elif self.storage_fault is not None:
            try:
                self.files.sync()
                self.journal.set_note("storage_restored", str(time.time()))
            except (StorageError, OSError):
                return
            self._note_storage(None)

    def _deliver(self, arrived_at: float | None) -> None:
        outputs, self._undelivered = self._undelivered, []
        self._write(self._follow_formation)
        self._write(lambda: self.files.write(outputs, self.sequence))
        self._announce(outputs, arrived_at)

    def _follow_formation(self) -> None:
        self.files.follow(self.engine.formation, self.engine.environment.changes)

    def _write(self, writing: Callable[[], None]) -> None:
        try:
            writing()
        except (StorageError, OSError) as error:
            self._note_storage(str(error))

    def _announce(self, outputs: list[Output], arrived_at: float | None) -> None:
        for output in outputs:
            if isinstance(output, EpochSolution):
                self.announcer.solution = output
            if isinstance(solution := output.solution if isinstance(output, Revised) else output, EpochSolution):
                for event in solution.events:
                    self.on_event(event)
        if self._announced_until_ns is not None:
            outputs = [output for output in outputs if output.time_ns > self._announced_until_ns]
        if outputs:
            self.announcer.announce(outputs, arrived_at)

    def _stored(self, time_ns: int) -> EpochSolution | None:
        rows = list(self.files.store.revised_rows(time_ns, time_ns))
        return unpack_solution(*rows[0]) if rows else None

    def _checkpoint_is_due(self) -> bool:
        is_due = self.sequence >= self._due_at_sequence or self.engine.figures.epochs >= self._due_at_epoch
        return is_due and self.reviser is None and self.engine.solver.has_snapshot

    def _plan_checkpoint(self) -> None:
        epochs = self._settings.checkpoint_epochs
        self._due_at_sequence = self.sequence + max(epochs * _CHECKPOINT_ENTRIES_PER_EPOCH, 1000)
        self._due_at_epoch = self.engine.figures.epochs + epochs

    def _note_storage(self, fault: str | None) -> None:
        if (fault is None) != (self.storage_fault is None):
            kind = "storage_failed" if fault else "storage_restored"
            message = f"Nothing more is acknowledged: {fault}" if fault else "Writing works again."
            self.announcer.announce([Event(self.engine.pairing.time_ns or 0, kind, message)])
        self.storage_fault = fault

    def _latest_sound_state(self, configuration: Configuration) -> tuple[int, Engine]:
        for sequence in self.checkpoints.sequences():
            try:
                version, state = self.checkpoints.read(sequence)
                engine = Engine.restored(state, of_this_release=version == CHECKPOINT_VERSION)
                time_ns, stored_ns = engine.pairing.time_ns, self.files.stored_until_ns
                if sequence > self.journal.sequence or (time_ns is not None and (stored_ns or 0) < time_ns):
                    raise RelnavError("it is ahead of the journal or of the stored solutions")
                return sequence, engine
            except Exception as error:  # whatever is wrong with it, the journal can do without it
                log.warning("Discarding the checkpoint %s: %s", self.checkpoints.path(sequence).name, error)
                self.checkpoints.path(sequence).unlink(missing_ok=True)
        return 0, Engine(self.journal.first_configuration() or configuration)
