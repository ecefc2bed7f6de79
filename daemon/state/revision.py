"""Navigates again from before what came late, in a second engine beside the live one.

A revision is two entries of the journal. At the first, the second engine starts from an anchor, and reads the records
in force in time order. It then follows the entries that come meanwhile, never passing the time that the live engine had
reached with each. At the second entry it becomes the live engine. What it computes depends on those entries alone, and
not on when its share of the processor comes.
"""

import heapq
import time
from collections import deque
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import cast

from relnav.daemon.state.engine import Engine
from relnav.daemon.state.outputs import Output, Revised
from relnav.filters.solution import EpochSolution, Event
from relnav.models.constants import NS_PER_S
from relnav.models.records import ObservationEpoch, RangeSample
from relnav.protocols.journal.checkpoints import unpack_state
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.wire.messages import Message

_BY_TIME = ("observation", "range")
_OUTPUTS_AT_A_TIME = 40
_READ_AHEAD_NS = 120 * NS_PER_S  # the tags after an epoch tell whether it lies in a gap


class Reviser:
    def __init__(self, live: Engine, anchor: bytes | None, journal: JournalReader, sequence: int) -> None:
        """`sequence` is the entry that begins it. Without an anchor, it starts cold as early as it may."""
        self.engine = live.branch(unpack_state(anchor) if anchor else None)
        self.after_ns = self.engine.solved_ns
        self.epochs = 0
        self.solution: EpochSolution | None = None  # the latest
        self.caught_up = False
        self._entries: deque[tuple[Message, int]] = deque()
        self._outputs: list[Output] = []
        self._steps = self._run(journal, sequence, live.published_ns)

    def follow(self, message: Message, published_ns: int) -> None:
        """Call for each entry that the live engine has applied, with the time to which that has brought it."""
        self._entries.append((message, published_ns))
        self.caught_up = False

    def work(self, slice_s: float, is_awaited: Callable[[], object]) -> list[Output]:
        """Go on for a slice of time, until caught up or until other work waits. Outputs are held back until they are
        worth a write."""
        pause_at = time.monotonic() + slice_s
        while not self.caught_up and time.monotonic() < pause_at:
            output = next(self._steps)
            if isinstance(output, Revised):
                self.epochs, self.solution = self.epochs + 1, output.solution
            if output is not None and not isinstance(output, Event):  # the live engine has told of the same entries
                self._outputs.append(output)
            if is_awaited():
                break
        if len(self._outputs) < _OUTPUTS_AT_A_TIME and not self.caught_up:
            return []
        outputs, self._outputs = self._outputs, []
        return outputs

    def _run(self, journal: JournalReader, sequence: int, published_ns: int) -> Iterator[Output | None]:
        engine = self.engine
        for record in journal.records(self.after_ns, last_sequence=sequence, without=_BY_TIME):
            yield from engine.load(record)
            yield None
        series = (journal.in_time_order(name, self.after_ns + 1, sequence) for name in _BY_TIME)
        for sample in heapq.merge(*series, key=attrgetter("time_ns")):
            yield from engine.load(sample)
            yield from engine.solve_until(
                min(cast(ObservationEpoch | RangeSample, sample).time_ns - _READ_AHEAD_NS, published_ns)
            )
            yield None
        yield from engine.solve_until(published_ns)
        while True:
            while self._entries:
                message, engine.published_ns = self._entries.popleft()
                yield from engine.take(message)
                yield from engine.solve_until(engine.published_ns)
                yield None
            self.caught_up = True
            yield None
