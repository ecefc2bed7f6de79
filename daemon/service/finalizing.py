"""Requests for final products: kept on disk until they are done, and then held against what was acknowledged."""

import json
from collections.abc import Iterator

from relnav.daemon.core import Core
from relnav.filters.solution import Event
from relnav.models.constants import NS_PER_S
from relnav.models.time import to_iso
from relnav.protocols.journal.reader import KEPT_FROM_NOTE
from relnav.protocols.products.catalogue import Catalogue
from relnav.protocols.wire.limits import MAX_TIME_NS

Request = tuple[int | None, int | None]  # a start and an end

_NOTE = "finalize_requests"
_MOST_LISTED = 10


class Finalizing:
    def __init__(self, core: Core) -> None:
        self._core = core
        self.new: list[Request] = [
            (start_ns, end_ns) for start_ns, end_ns in json.loads(core.journal.note(_NOTE) or "[]")
        ]
        self.missing: list[str] = []  # after the last request that is done
        self._begun: list[Request] = []
        self._sequence = 0

    @property
    def busy(self) -> bool:
        return bool(self.new or self._begun)

    def ask(self, request: Request) -> None:
        """When this returns, the request survives a kill. Raises StorageError."""
        if request not in self.new:
            self._core.journal.set_note(_NOTE, json.dumps([*self._begun, *self.new, request]))
            self.new.append(request)

    def begin(self) -> list[Request]:
        """The new requests. They are to cover all that the journal holds now."""
        requests, self.new, self._sequence = self.new, [], self._core.journal.sequence
        self._begun += [request for request in requests if request not in self._begun]
        return requests

    def end(self, failures: list[str]) -> list[Event]:
        """Call when no product is being made or due. Raises StorageError."""
        if not self._begun:
            return []
        missing = list(dict.fromkeys(words for request in self._begun for words in self._uncovered(*request)))
        self._core.journal.set_note(_NOTE, json.dumps(self.new))
        self._begun, self.missing = [], missing[:_MOST_LISTED]
        time_ns, problems = self._core.engine.pairing.time_ns or 0, [*failures, *self.missing]
        if problems:
            return [Event(time_ns, "finalize_incomplete", f"The final products are not complete: {problems[0]}.")]
        return [Event(time_ns, "finalized", "The final products cover all that was asked for.")]

    def _uncovered(self, start_ns: int | None, end_ns: int | None) -> Iterator[str]:
        journal, engine = self._core.journal, self._core.engine
        products, solved_ns = Catalogue(self._core.folder.products).in_force(), engine.solved_ns
        start_ns = max(-MAX_TIME_NS if start_ns is None else start_ns, journal.noted_time_ns(KEPT_FROM_NOTE))
        end_ns = MAX_TIME_NS if end_ns is None else end_ns
        for name in engine.formation.names:
            # A receiver that is faster than the rows has tags just beside the first and the last of them.
            margin_ns = NS_PER_S if name == engine.formation.chief.name else engine.pairing.step_ns
            starts_ns = [start_ns, *(product.last_ns + margin_ns for product in products)]
            ends_ns = [*(product.first_ns - margin_ns for product in products), end_ns]
            for from_ns, until_ns in zip(starts_ns, ends_ns, strict=True):
                tags_ns = journal.tags_ns(name, max(from_ns, start_ns), min(until_ns, end_ns), self._sequence)
                if tags_ns := [tag_ns for tag_ns in tags_ns if name in engine.environment.formation_at(tag_ns).names]:
                    span = f"{to_iso(tags_ns[0])} to {to_iso(tags_ns[-1])}"
                    cause = _AHEAD if tags_ns[0] > solved_ns and engine.figures.epochs else _UNSOLVED
                    yield f"{len(tags_ns)} epochs of {name}, {span}, are in no product: {cause}"


_AHEAD = "they lie beyond a gap that no other data confirm; if their time is right, send more data or `end`"
_UNSOLVED = "their arc lacks GPS orbits or the chief's observations, or has failed"
