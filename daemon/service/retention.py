"""Removes old entries and solutions, a little at a time, but only those that a final product covers."""

from relnav.daemon.core import Core
from relnav.models.constants import NS_PER_S
from relnav.protocols.journal.reader import KEPT_FROM_NOTE
from relnav.protocols.settings import ProductSettings, RetentionSettings
from relnav.protocols.wire.limits import MAX_TIME_NS

_ROWS_AT_A_TIME = 200  # a few milliseconds


class Retention:
    def __init__(self, core: Core, limits: RetentionSettings, products: ProductSettings) -> None:
        self._core, self._limits = core, limits
        self._period_ns = round(products.period_s * NS_PER_S)
        self._overlap_ns = round(products.overlap_s * NS_PER_S)
        self.kept_from_ns = core.journal.noted_time_ns(KEPT_FROM_NOTE)
        self._removing = self.kept_from_ns > -MAX_TIME_NS

    def size_bytes(self) -> int:
        return self._core.journal.size_bytes() + self._core.files.store.size_bytes()

    def step(self, covered_until_ns: int | None) -> None:
        if not self._removing and covered_until_ns is not None:
            self._give_up_a_period(covered_until_ns)
        if self._removing and (checkpoints := self._core.checkpoints.sequences()):
            # Every checkpoint that is kept must stay usable, so nothing after the oldest is removed.
            before_ns = self.kept_from_ns - self._overlap_ns
            removed = self._core.journal.remove_before(before_ns, checkpoints[-1], _ROWS_AT_A_TIME)
            self._removing = bool(removed + self._core.files.store.remove_before(before_ns, _ROWS_AT_A_TIME))

    def _give_up_a_period(self, covered_until_ns: int) -> None:
        span = self._core.files.store.span()
        if span is None:
            return
        first_ns, last_ns = span
        boundary_ns = (max(first_ns, self.kept_from_ns) // self._period_ns + 1) * self._period_ns
        too_old = last_ns - boundary_ns >= self._limits.max_age_days * 86_400 * NS_PER_S
        if boundary_ns <= covered_until_ns and (too_old or self.size_bytes() > 1e9 * self._limits.max_size_gb):
            self._core.journal.set_note(KEPT_FROM_NOTE, str(boundary_ns))
            self.kept_from_ns, self._removing = boundary_ns, True
