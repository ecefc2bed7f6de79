"""The view for a terminal. Names and messages go in as `Text`, so nothing in them is read as markup."""

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from relnav.cli.view.overview import overview_lines
from relnav.cli.view.state import DaemonState, Publication, event_text, length_text, sigma_text, verdict_text
from relnav.protocols.formats.text import printable
from relnav.protocols.wire.events import GOOD_NEWS

_STATUS_STYLES = {"fixed": "bold green", "float": "yellow", "coasting": "red", "starting": "cyan"}
_VERDICT_STYLES = {"trusted": "bold green", "caution": "bold yellow", "untrusted": "bold red"}
_NEUTRAL_NEWS = ("burn_estimated", "clock_jump", "half_cycles_suspected")
_QUIET_AFTER_S = 60.0


def render(state: DaemonState, endpoint: str, now: float) -> RenderableType:
    if state.orbit is None:
        return Group(Text(f"Waiting for the first solution from {printable(endpoint)}"), *_news(state))
    parts = [_heading(state, state.orbit, now), *_verdicts(state, state.orbit, now), _solutions(state, state.orbit)]
    if state.baselines:
        parts.append(_baselines(state, state.orbit))
    return Group(*parts, *_news(state))


def _heading(state: DaemonState, orbit: Publication, now: float) -> RenderableType:
    source = orbit.get("ephemeris_source") or orbit["ephemeris"]
    heading = Text.assemble((f"{orbit['time'][:19]} GPS", "bold"), f"   {source} ephemeris")
    if orbit["latency_s"] is not None:
        heading.append(f"   latency {1e3 * orbit['latency_s']:.1f} ms")
    if state.heard_at is None:
        heading.append("   nothing new yet", "yellow")
    elif now - state.heard_at > _QUIET_AFTER_S:
        heading.append(f"   silent for {now - state.heard_at:.0f} s", "bold red")
    return heading


def _verdicts(state: DaemonState, orbit: Publication, now: float) -> list[RenderableType]:
    verdicts = {deputy: state.verdict(deputy, now) for deputy in state.baselines}
    return [
        Text.assemble(_pair(deputy, orbit), "  ", (verdict_text(verdict), _VERDICT_STYLES.get(verdict["verdict"], "")))
        for deputy, verdict in verdicts.items()
    ]


def _solutions(state: DaemonState, orbit: Publication) -> RenderableType:
    table = _table("solution", "status", "satellites", "sigma 3D", "phase RMS", "range RMS")
    # The chief's own orbit is never fixed, so for it "float" is all that can be wished.
    status = Text(orbit["status"], "green" if orbit["status"] == "float" else _STATUS_STYLES.get(orbit["status"], ""))
    cells = (str(orbit["satellites"]), sigma_text(orbit), length_text(orbit["phase_residual_m"]), "")
    table.add_row(Text(printable(f"orbit {orbit['spacecraft']}")), status, *cells)
    for deputy, baseline in state.baselines.items():
        is_off = state.validations.get(deputy, {}).get("excursion")
        table.add_row(
            _pair(deputy, orbit),
            Text(baseline["status"], _STATUS_STYLES.get(baseline["status"], "")),
            f"{baseline['fixed_satellites']}/{baseline['satellites']} fixed",
            sigma_text(baseline),
            length_text(baseline["phase_residual_m"]),
            Text(state.range_text(deputy), "bold red" if is_off else ""),
        )
    return table


def _baselines(state: DaemonState, orbit: Publication) -> RenderableType:
    table = _table("baseline", "radial", "along-track", "cross-track", "protection")
    for deputy, baseline in state.baselines.items():
        cells = [f"{part:.4f} m" for part in baseline["position_rtn_m"] or ()] or ["-"] * 3
        table.add_row(_pair(deputy, orbit), *cells, length_text(baseline.get("protection_m")))
    return table


def _news(state: DaemonState) -> list[RenderableType]:
    lines: list[RenderableType] = [Text(printable(line)) for line in overview_lines(state.overview)]
    lines += [Text("Recent events", "bold")] if state.events else []
    for event in state.events:
        style = "" if event["kind"] in _NEUTRAL_NEWS else "green" if event["kind"] in GOOD_NEWS else "yellow"
        lines.append(Text(event_text(event), style))
    return lines


def _pair(deputy: str, orbit: Publication) -> Text:
    return Text(printable(f"{deputy} - {orbit['spacecraft']}"))


def _table(first: str, *others: str) -> Table:
    table = Table(first, box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in others:
        table.add_column(heading, justify="right")
    return table
