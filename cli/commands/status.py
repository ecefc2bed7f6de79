"""relnav status"""

import json
import math
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from relnav.cli.options import DEFAULT_CONTROL, ControlOption, KeyOption, ServerKeyOption
from relnav.cli.view.overview import overview_lines

_EVENTS_SHOWN = 5


def command(
    control: ControlOption = DEFAULT_CONTROL,
    as_json: Annotated[bool, typer.Option("--json", help="Print the daemon's whole answer as JSON.")] = False,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """Ask a running daemon how it is doing.

    Example: relnav status --control tcp://127.0.0.1:5572
    """
    from relnav.protocols.wire.control import ask
    from relnav.protocols.wire.sockets import client_keys

    status = ask(control, "status", client_keys(key, server_key))
    if as_json:
        print(json.dumps({name: value for name, value in status.items() if name not in ("id", "ok")}, indent=2))
    else:
        for line in _lines(status):
            print("".join(character if character.isprintable() else "?" for character in line))


def _lines(status: dict[str, Any]) -> Iterator[str]:
    state = (
        "ready"
        if status["ready"]
        else "not ready"
        if status["storage_ok"]
        else "not ready: the disk is full or failing"
    )
    last = f", the last at {status['time']} GPS" if status["time"] else ""
    yield f"{status['name']}: {state}; {status['epochs']} epochs{last}"
    if orbit := status["orbit"]:
        source = orbit.get("ephemeris_source") or orbit["ephemeris"]
        parts = [orbit["status"], f"{orbit['satellites']} satellites", f"{source} ephemeris"]
        yield f"orbit of {orbit['spacecraft']}: " + ", ".join(parts + _sigma(orbit))
    for deputy, baseline in status["baselines"].items():
        parts = [baseline["status"], f"{baseline['fixed_satellites']} of {baseline['satellites']} satellites fixed"]
        if baseline["position_rtn_m"]:
            parts.append("R T N {:.4f} {:.4f} {:.4f} m".format(*baseline["position_rtn_m"]))
        parts += _sigma(baseline)
        if baseline.get("protection_m") is not None:
            parts.append(f"protection {1e3 * baseline['protection_m']:.1f} mm")
        if baseline["range_rms_m"] is not None:
            parts.append(f"range RMS {1e3 * baseline['range_rms_m']:.2f} mm")
        yield f"baseline to {deputy}: " + ", ".join(parts)
        if "verdict" in baseline:
            reasons = "; ".join(baseline["reasons"].values())
            yield f"verdict on {deputy}: {baseline['verdict'].upper()}" + (f": {reasons}" if reasons else "")
    for name, feed in status["feeds"].items():
        silent = "silent, " if feed["silent"] else ""
        yield f"feed of {name}: {silent}nothing new for {feed['age_s']:.1f} s, {feed['queued']} epochs queued"
    if status["waiting_for"]:
        yield "waiting for: " + ", ".join(status["waiting_for"])
    if status["products"]:
        yield from _products(status["products"])
    yield from overview_lines(status)
    for event in status["events"][-_EVENTS_SHOWN:]:
        yield f"{event['time']} {event['spacecraft'] or '-'} {event['kind']}: {event['message']}"


def _products(products: dict[str, Any]) -> Iterator[str]:
    parts = [f"the latest is {products['latest']}" if products["latest"] else "none yet"]
    if products["covered_until"]:
        parts.append(f"complete up to {products['covered_until']}")
    if products["making"]:
        parts.append(f"making {products['making']} in process {products['worker_pid']}")
    elif products["busy"]:
        parts.append("more are due")
    yield "products: " + ", ".join(parts)
    yield from (f"failed: {failure}" for failure in products["failures"])


def _sigma(solution: dict[str, Any]) -> list[str]:
    return [f"sigma {1e3 * math.hypot(*solution['sigma_rtn_m']):.1f} mm"] if solution["sigma_rtn_m"] else []
