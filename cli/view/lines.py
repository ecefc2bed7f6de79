"""The view for a pipe or a log: every event and change of verdict, and a line for each solution now and then."""

from collections.abc import Iterator

from relnav.cli.view.overview import overview_lines
from relnav.cli.view.state import DaemonState, Publication, event_text, length_text, sigma_text, verdict_text
from relnav.models.constants import NS_PER_S
from relnav.protocols.formats.text import printable

_RESTLESS = ("coverage", "PREDICTED")


class PlainLines:
    def __init__(self, every_s: float) -> None:
        """`every_s` is in the time of the data."""
        self._every_ns = max(1, round(every_s * NS_PER_S))
        self._periods: dict[str | None, int] = {}
        self._verdicts: dict[str, str] = {}
        self._overview: Publication = {}
        self._overview_lines: set[str] = set()
        self._overview_key: object = None

    def new_overview(self, state: DaemonState) -> Iterator[str]:
        """The lines that have changed. What merely goes on is shown as often as solutions are."""
        if state.overview is self._overview:
            return
        self._overview = overview = state.overview
        holes = [(name, own["holes"], own["first_ns"]) for name, own in overview.get("coverage", {}).items()]
        times_ns = [overview.get("time_ns") or 0, *(own["time_ns"] for own in overview.get("predicted", {}).values())]
        key = holes, [time_ns // self._every_ns for time_ns in times_ns]
        lines = list(overview_lines(overview))
        for line in lines:
            if line not in self._overview_lines and (key != self._overview_key or not line.startswith(_RESTLESS)):
                yield printable(line)
        self._overview_lines, self._overview_key = set(lines), key

    def new_verdicts(self, state: DaemonState, now: float) -> Iterator[str]:
        for deputy, baseline in state.baselines.items():
            text = verdict_text(state.verdict(deputy, now))
            if "verdict" in baseline and text != self._verdicts.get(deputy):
                self._verdicts[deputy] = text
                yield printable(f"{baseline['time'][:19]} {deputy} verdict: ") + text

    def line_for(self, publication: Publication, state: DaemonState) -> str | None:
        kind = publication.get("type")
        if kind == "event":
            return event_text(publication)
        if kind not in ("orbit", "baseline"):
            return None
        deputy, period = publication.get("deputy"), publication["time_ns"] // self._every_ns
        if self._periods.get(deputy) == period or (deputy is None and state.baselines):
            return None
        self._periods[deputy] = period
        parts = _orbit(publication) if deputy is None else _baseline(publication, state)
        if state.orbit and state.orbit["latency_s"] is not None:
            parts.append(f"latency {1e3 * state.orbit['latency_s']:.1f} ms")
        return printable(f"{publication['time'][:19]} {', '.join(parts)}")


def _orbit(orbit: Publication) -> list[str]:
    subject = f"{orbit['spacecraft']} orbit: {orbit['status']}"
    return [subject, f"{orbit['satellites']} satellites", f"sigma {sigma_text(orbit)}"]


def _baseline(baseline: Publication, state: DaemonState) -> list[str]:
    deputy = baseline["deputy"]
    parts = [
        f"{deputy} baseline: {baseline['status']}",
        f"{baseline['fixed_satellites']}/{baseline['satellites']} fixed",
    ]
    if baseline["position_rtn_m"]:
        parts += ["RTN {:.4f} {:.4f} {:.4f} m".format(*baseline["position_rtn_m"]), f"sigma {sigma_text(baseline)}"]
    if baseline.get("protection_m") is not None:
        parts.append(f"protection {length_text(baseline['protection_m'])}")
    if state.validations.get(deputy, {}).get("rms_m") is not None:
        parts.append(f"range RMS {state.range_text(deputy)}")
    return parts
