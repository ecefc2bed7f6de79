"""The search for burns as a fit meets it: in a single orbit, or in a baseline, which cannot tell who burned."""

from dataclasses import dataclass
from functools import partial

from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.burns.ends import search_the_ends
from relnav.filters.final.burns.search import drop_unproven_burns, review_blame, search_for_burns, settle_timing
from relnav.models.arrays import FloatArray


@dataclass(frozen=True, slots=True, eq=False)
class Detector:
    """Its methods work on the fit that they are given."""

    smallest_m_s: float
    enabled: bool
    pair: tuple[Adjustment, Adjustment] | None = None  # the single orbits of a baseline's chief and deputy

    def search_the_ends(self, fit: Adjustment) -> None:
        found = self._reviewed(fit, self.enabled and search_the_ends(fit, partial(self._blame, fit)))
        # What a single orbit's rough timing leaves would pass for a burn in the baseline.
        if found or (self.pair and any(burn.adrift for burn in fit.parameters.burns)):
            settle_timing(fit, self.smallest_m_s)

    def search(self, fit: Adjustment) -> bool:
        """Says whether any burn was added or moved."""
        return self._reviewed(fit, self.enabled and search_for_burns(fit, partial(self._blame, fit), self.smallest_m_s))

    def drop_unproven(self, fit: Adjustment) -> bool:
        return drop_unproven_burns(fit, self.smallest_m_s)

    def _blame(self, fit: Adjustment, knot: int, score: FloatArray) -> tuple[str, float]:
        """One of the two single orbits leans the right way."""
        if self.pair:
            chief, deputy = (orbit.acceleration_scores()[knot] @ score for orbit in self.pair)
            if -chief > deputy:
                return self.pair[0].reference.spacecraft.name, -1.0
        return fit.reference.spacecraft.name, 1.0

    def _reviewed(self, fit: Adjustment, found: bool) -> bool:
        if found and self.pair:
            review_blame(fit, *self.pair)
        return found
