"""Coverage, revisions, burns, the prediction and awaited inputs in words, for `status` and `watch` alike."""

from collections.abc import Iterator
from typing import Any

from relnav.cli.view.prediction import present_line, safety_lines

_HOLES_SHOWN, _BURNS_SHOWN = 3, 10


def overview_lines(overview: dict[str, Any]) -> Iterator[str]:
    """A daemon of the first release tells none of this."""
    for name, coverage in overview.get("coverage", {}).items():
        yield f"coverage of {name}: {_coverage(coverage)}"
    if (revision := overview.get("revision")) and revision["state"] != "idle":
        yield f"revision: {revision['state']}, from {revision['from'][:19]}"
    yield from _burns(overview.get("burns", []), overview.get("time_ns") or 0)
    if overview.get("prediction"):
        yield from safety_lines(overview["prediction"])
    if overview.get("prediction_failure"):
        yield f"predictions FAIL: {overview['prediction_failure']}"
    yield from map(present_line, overview.get("predicted", {}).values())
    products = overview.get("products") or {}
    for product, inputs in products.get("awaiting", {}).items():
        yield f"product {product} awaits: {'; '.join(inputs)}"
    yield from (f"missing: {words}" for words in products.get("missing", ()))


def _coverage(coverage: dict[str, Any]) -> str:
    if not coverage["epochs"]:
        return "nothing yet"
    words = f"{coverage['first'][:19]} to {coverage['last'][:19]}"
    if coverage["behind_s"]:
        words += f", {coverage['behind_s']:.0f} s behind"
    if not (count := coverage["hole_count"]):
        return f"{words}, no holes"
    holes = [f"{hole['from'][:19]} to {hole['to'][11:19]}" for hole in coverage["holes"][-_HOLES_SHOWN:]]
    listed = ", ".join(["..."] * (count > len(holes)) + holes)
    return f"{words}, {count} hole{'s' * (count > 1)} of {coverage['hole_s']:.0f} s: {listed}"


def _burns(burns: list[dict[str, Any]], time_ns: int) -> Iterator[str]:
    """Those nearest to the present."""
    nearest = sorted(burns, key=lambda burn: abs(burn["start_ns"] - time_ns))[:_BURNS_SHOWN]
    for burn in sorted(nearest, key=lambda burn: burn["start_ns"]):
        size = "R {:+.2f}, T {:+.2f}, N {:+.2f} mm/s".format(*(1e3 * part for part in burn["delta_v_rtn_m_s"]))
        yield f"burn of {burn['spacecraft']}: {burn['start']} for {burn['duration_s']:g} s, {size}"
    if len(burns) > len(nearest):
        yield f"and {len(burns) - len(nearest)} more burns, which `relnav status --json` lists"
