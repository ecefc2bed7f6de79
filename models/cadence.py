"""The one rule for the times of rows: the chief's time tags, carried on at its usual step through a gap."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import median_low

_STEPS_REMEMBERED = 30
_RECURRING = 3
_MILLISECOND_NS = 1_000_000


@dataclass(slots=True)
class Cadence:
    """The chief's usual step, learnt from its tags so far."""

    longest_gap_ns: int  # a longer gap gets no rows
    chief_ns: int | None = None
    steps_ns: list[int] = field(default_factory=list)
    step_ns: int | None = None

    def note(self, tag_ns: int, after_unfilled_gap: bool) -> None:
        if self.chief_ns is not None and not after_unfilled_gap:
            step_ns = max(round(tag_ns - self.chief_ns, -6), _MILLISECOND_NS)
            self.steps_ns = [*self.steps_ns[1 - _STEPS_REMEMBERED :], step_ns]
            if step_ns != self.step_ns:
                # The shortest that recurs: lost epochs lengthen many steps, while a clock jump shortens few.
                recurring_ns = (step for step, count in Counter(self.steps_ns).items() if count >= _RECURRING)
                self.step_ns = min(recurring_ns, default=median_low(self.steps_ns))
        self.chief_ns = tag_ns

    def filler_ns(self, row_ns: int, data_ns: int) -> int | None:
        """The row after `row_ns` in a gap of the chief, if data at `data_ns` show that time has gone on."""
        return row_ns + self.step_ns if self.step_ns and data_ns - row_ns <= self.longest_gap_ns else None


def follows_on(row_ns: int, tag_ns: int, step_ns: int) -> bool:
    """Whether a tag is the next row, with no gap before it: less than one and a half steps on."""
    return 2 * (tag_ns - row_ns) < 3 * step_ns


def row_times_ns(tags_ns: Iterable[int], longest_gap_ns: int) -> list[int]:
    """For a chief whose tags are all known, in order."""
    cadence, rows_ns = Cadence(longest_gap_ns), list[int]()
    for tag_ns in tags_ns:
        while cadence.step_ns and not follows_on(rows_ns[-1], tag_ns, cadence.step_ns):
            if (filler_ns := cadence.filler_ns(rows_ns[-1], tag_ns)) is None:
                break
            rows_ns.append(filler_ns)
        cadence.note(tag_ns, after_unfilled_gap=bool(rows_ns) and tag_ns - rows_ns[-1] > longest_gap_ns)
        rows_ns.append(tag_ns)
    return rows_ns
