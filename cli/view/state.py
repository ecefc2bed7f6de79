"""What is known of a daemon from its publications."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from relnav.protocols.formats.text import printable

Publication = dict[str, Any]

EVENTS_KEPT = 8


@dataclass(slots=True)
class DaemonState:
    orbit: Publication | None = None
    baselines: dict[str, Publication] = field(default_factory=dict)
    validations: dict[str, Publication] = field(default_factory=dict)
    events: deque[Publication] = field(default_factory=lambda: deque(maxlen=EVENTS_KEPT))
    overview: Publication = field(default_factory=dict)
    heard_at: float | None = None  # when the last solution came, by the viewer's clock
    judged_at: float = 0.0  # when the last verdict came

    def take(self, publication: Publication, now: float) -> None:
        match publication.get("type"):
            case "orbit":
                self.orbit, self.heard_at = publication, now
            case "baseline":
                self.baselines[publication["deputy"]], self.judged_at = publication, now
            case "revised":
                self._take_revised(publication, now)
            case "overview":
                self.overview = publication
                members = [member["name"] for member in publication["spacecraft"]]
                self.baselines = {deputy: own for deputy, own in self.baselines.items() if deputy in members}
            case "validation":
                self.validations[publication["deputy"]] = publication
            case "event":
                self.events.append(publication)

    def _take_revised(self, revised: Publication, now: float) -> None:
        """The latest epoch is shown as revised, since the live filter goes on from there."""
        if (shown := self.baselines.get(revised.get("deputy", ""))) and shown["time_ns"] == revised["time_ns"]:
            self.baselines[revised["deputy"]], self.judged_at = revised, now

    def take_status(self, status: Publication, now: float) -> None:
        """Begin from the daemon's answer to `status`, which also holds the events before now."""
        self.orbit, self.baselines, self.judged_at = status["orbit"], dict(status["baselines"]), now
        for deputy, baseline in self.baselines.items():
            self.validations[deputy] = {"rms_m": baseline["range_rms_m"], "excursion": False}
        self.events.extend(status["events"])
        self.overview = status

    def verdict(self, deputy: str, now: float) -> Publication:
        """The daemon's, unless it has run out since it came. A daemon of the first release gives none."""
        baseline = self.baselines[deputy]
        verdict = {"verdict": baseline.get("verdict", "no verdict"), "reasons": baseline.get("reasons", {})}
        if now - self.judged_at > baseline.get("valid_for_s", math.inf):
            from relnav.filters.verdict import Reason  # loads numba, which a viewer seldom needs

            return {"verdict": Reason.STALE.trust, "reasons": {Reason.STALE: Reason.STALE.words} | verdict["reasons"]}
        return verdict

    def range_text(self, deputy: str) -> str:
        validation = self.validations.get(deputy, {})
        return length_text(validation.get("rms_m")) + (" EXCURSION" if validation.get("excursion") else "")


def length_text(length_m: float | None) -> str:
    if length_m is None:
        return "-"
    return f"{1e3 * length_m:.2f} mm" if length_m < 0.1 else f"{length_m:.2f} m"


def sigma_text(solution: Publication) -> str:
    return length_text(math.hypot(*solution["sigma_rtn_m"]) if solution["sigma_rtn_m"] else None)


def verdict_text(verdict: Publication) -> str:
    reasons = "; ".join(verdict["reasons"].values())
    return printable(verdict["verdict"].upper() + (f": {reasons}" if reasons else ""))


def event_text(event: Publication) -> str:
    return printable(f"{event['time'][:19]} {event['spacecraft'] or '-'} {event['kind']}: {event['message']}")
