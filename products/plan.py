"""Arc n covers period n, counted from the start of GPS time, and half an overlap on each side."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from relnav.models.constants import NS_PER_S
from relnav.models.time import DAY_NS
from relnav.protocols.products.catalogue import Product, arc_name, period_start_ns
from relnav.protocols.settings import ProductSettings

Span = tuple[int, int]  # both ends included
Extent = Callable[[int, int], Span | None]  # the first and the last epoch between two times
_MEMORY_NS, _MOST_TEACHERS = DAY_NS, 24  # a day covers an antenna's sky


@dataclass(frozen=True, slots=True)
class Arc:
    name: str
    start_ns: int
    end_ns: int


def deciding_settings(settings: ProductSettings) -> dict[str, Any]:
    """Those that change what a product holds."""
    return settings.model_dump(include={"period_s", "overlap_s", "ambiguity_scheme", "dummy_maneuvers"})


def fulfils(product: Product | None, arc: Arc, settings: ProductSettings) -> bool:
    """Whether the product was made for this span with these settings. Its inputs may have changed since."""
    if product is None or product.settings != deciding_settings(settings):
        return False
    return (product.inputs["start_ns"], product.inputs["end_ns"]) == (arc.start_ns, arc.end_ns)


def is_taught_by(product: Product, digests: Mapping[str, str]) -> bool:
    """Whether it was offered these lessons, by arc. A product of the first release needs none."""
    return bool(product.inputs.get("lessons_from", digests) == digests)


class ArcGrid:
    def __init__(self, settings: ProductSettings) -> None:
        self.period_ns = round(settings.period_s * NS_PER_S)
        self._margin_ns = round(settings.overlap_s * NS_PER_S / 2)
        self.length_ns = self.period_ns + 2 * self._margin_ns
        self._memory = min(-(-_MEMORY_NS // self.period_ns), _MOST_TEACHERS)

    def name(self, number: int) -> str:
        return arc_name(number * self.period_ns)

    def number(self, name: str) -> int:
        return round(period_start_ns(name) / self.period_ns)

    def teachers(self, number: int) -> range:
        """The arcs whose lessons about the antennas an arc is offered."""
        return range(number - self._memory, number)

    def pupils(self, number: int) -> range:
        return range(number + 1, number + 1 + self._memory)

    def span(self, number: int) -> Span:
        start_ns = number * self.period_ns - self._margin_ns
        return start_ns, start_ns + self.length_ns

    def touching(self, start_ns: int, end_ns: int) -> range:
        return range(
            (start_ns - self._margin_ns - 1) // self.period_ns, (end_ns + self._margin_ns) // self.period_ns + 1
        )

    def arc(self, number: int, extent: Extent) -> Arc | None:
        """Cut to the epochs that there are. None if there are none, or if a neighbour has them all."""
        own = extent(*self.span(number))
        if own is None:
            return None
        home = own[0] // self.period_ns  # of two arcs with the same epochs, the one nearer this period is made
        for neighbour in (number - 1, number + 1):
            other = extent(*self.span(neighbour))
            inside = other is not None and other[0] <= own[0] and own[1] <= other[1]
            if inside and (other != own or abs(neighbour - home) < abs(number - home)):
                return None
        return Arc(self.name(number), *own)
