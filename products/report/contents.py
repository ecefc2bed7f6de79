"""What a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from relnav.filters.solution import Event
from relnav.models.arrays import FloatArray
from relnav.models.formation import Formation
from relnav.models.records import Maneuver
from relnav.protocols.products.catalogue import Burn, Product
from relnav.protocols.products.predictions import StoredPrediction
from relnav.protocols.products.solution import Solution


@dataclass(frozen=True, slots=True, eq=False)
class Contents:
    """Figures have the layout of summary.json."""

    formation: Formation
    subject: str
    realtime: Solution
    realtime_figures: Mapping[str, Any]
    events: Sequence[Event]
    plans: Sequence[Maneuver] = ()  # for the burns that only the navigator has estimated
    revised: Solution | None = None  # at those epochs of `realtime` that a revision has solved again
    revised_epochs: int = 0  # all of them, drawn or not
    final: Solution | None = None
    final_figures: Mapping[str, Any] = field(default_factory=dict)
    products: Sequence[Product] = ()
    burns: Sequence[Burn] = ()
    predictions: Sequence[StoredPrediction] = ()  # the latest last
    patterns_m: Mapping[str, FloatArray] = field(default_factory=dict)  # of the latest product, by deputy
    live_antennas: Mapping[str, Mapping] = field(default_factory=dict)  # by deputy
    remarks: Sequence[str] = ()
    problems: Sequence[str] = ()  # for the verdict

    @property
    def solutions(self) -> dict[str, Solution]:
        """The best one last."""
        return {"real time": self.realtime} | ({"final": self.final} if self.final else {})

    @property
    def subjects(self) -> list[str]:
        """The deputies, whose baselines are the product, or else the chief."""
        return [spacecraft.name for spacecraft in self.formation.deputies or self.formation.spacecraft]

    def figures(self, kind: str, name: str) -> Mapping[str, Any]:
        figures = self.final_figures if kind == "final" else self.realtime_figures
        return (
            figures.get("chief", {})
            if name == self.formation.chief.name
            else figures.get("baselines", {}).get(name, {})
        )
