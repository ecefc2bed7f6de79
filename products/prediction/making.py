"""A prediction from a folder, its summary, and its files."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from relnav.filters.prediction.elements import NAMES, RelativeElements
from relnav.filters.prediction.outlook import Outlook, look_ahead
from relnav.filters.prediction.predictor import Prediction, Predictor
from relnav.filters.prediction.safety import Least
from relnav.filters.solution import Status
from relnav.models.constants import NS_PER_S
from relnav.models.records import Maneuver
from relnav.models.time import to_iso
from relnav.products.prediction.source import Source
from relnav.products.tracks import covariances_by_pair
from relnav.protocols.journal.folder import table_names, write_atomically
from relnav.protocols.products.orbits import write_oems
from relnav.protocols.products.predictions import FORMAT, SUMMARY, PredictionArchive, StoredPrediction
from relnav.protocols.products.rows import RowLayout, header_line

PREDICTED = RowLayout(age_s="%.3f")


class Forecast(NamedTuple):
    source: Source
    prediction: Prediction
    summary: dict[str, Any]

    def table(self, deputy: str | None) -> bytes:
        """With no deputy, the chief's columns alone are filled."""
        prediction, chief = self.prediction, self.prediction.orbits[0]
        state, sigma_m, rtn_m = np.hsplit(np.full((len(prediction.times_ns), 12), np.nan), [6, 9])
        for baseline in (each for each in prediction.baselines if each.deputy == deputy):
            state, sigma_m, rtn_m = baseline.state_itrf, baseline.sigma_rtn_m, baseline.position_rtn_m
        status = Status.STARTING if deputy in self.summary["not_predicted"] else Status.COASTING
        own = chief.state_itrf
        numbers = np.hstack([own[:, :3], state[:, :3], sigma_m, state[:, 3:], rtn_m, own[:, 3:], chief.sigma_rtn_m])
        rows = (
            PREDICTED.row(time_ns, status, row, Status.COASTING, (time_ns - prediction.from_ns) / NS_PER_S)
            for time_ns, row in zip(prediction.times_ns.tolist(), numbers.tolist(), strict=True)
        )
        return header_line(PREDICTED.columns) + "".join(rows).encode()

    def write_oems(self, folder: Path) -> None:
        prediction = self.prediction
        comments = [f"Predicted from {to_iso(prediction.from_ns)} GPS. Centres of mass, in the ITRF of the GPS orbits"]
        states, covariances = (
            {each.spacecraft: each.state_itrf for each in prediction.orbits},
            covariances_by_pair(prediction),
        )
        write_oems(folder, "predicted-", prediction.times_ns, states, covariances, prediction.burns, comments)

    def archive(self, folder: Path) -> None:
        chief = self.prediction.orbits[0]
        parts: dict[str, Any] = {chief.spacecraft: chief} | {each.deputy: each for each in self.prediction.baselines}
        states, sigmas = ({n: getattr(p, key) for n, p in parts.items()} for key in ("state_itrf", "sigma_rtn_m"))
        PredictionArchive(folder).add(StoredPrediction(self.summary, self.prediction.times_ns, states, sigmas))

    def publish(self, folder: Path) -> None:
        """As the latest. Each file appears whole, and the summary last."""
        self.archive(folder)
        for name, deputy in table_names("predicted", self.source.formation).items():
            write_atomically(folder / name, self.table(deputy))
        self.write_oems(folder)
        write_atomically(folder / SUMMARY, (json.dumps(self.summary, indent=2, allow_nan=False) + "\n").encode())


def forecast(
    source: Source, horizon_s: float, keep_out_m: float, burns: Sequence[Maneuver] = (), step_s: float = 60.0
) -> Forecast:
    outlook = look_ahead(Predictor(source.formation, source.environment, source.marks, burns), horizon_s, step_s)
    return Forecast(source, outlook.prediction, _summary(source, outlook, horizon_s, keep_out_m))


def _summary(source: Source, outlook: Outlook, horizon_s: float, keep_out_m: float) -> dict[str, Any]:
    pairs = [
        {
            "first": each.first,
            "second": each.second,
            "safe": each.closest.margin_m > keep_out_m,
            "closest": _least(each.closest),
            "radial_cross_track": _least(each.radial_cross_track),
        }
        for each in outlook.approaches
    ]
    last, from_ns = source.marks[-1].waypoints, outlook.prediction.from_ns
    missing = [deputy.name for deputy in source.formation.deputies if deputy.name not in outlook.first_elements]
    return {
        "format": FORMAT,
        **_time("time", from_ns),
        **_time("until", from_ns + round(horizon_s * NS_PER_S)),
        "origin": source.origin,
        "keep_out_m": keep_out_m,
        "safe": False if not all(pair["safe"] for pair in pairs) else None if missing or not pairs else True,
        "not_predicted": missing,
        "doubts": {name: list(map(str, each.doubts)) for name, each in last.items() if each.doubts},
        "burns": [asdict(burn) | {"start": to_iso(burn.start_ns)} for burn in outlook.prediction.burns],
        "pairs": pairs,
        "elements": {
            deputy: {"start": _elements(first), "end": _elements(outlook.last_elements[deputy])}
            for deputy, first in outlook.first_elements.items()
        },
    }


def _least(least: Least) -> dict[str, Any]:
    times = _time("time", least.time_ns) | _time("margin_time", least.margin_time_ns)
    return {"distance_m": least.distance_m, "margin_m": least.margin_m, **times}


def _elements(elements: RelativeElements) -> dict[str, Any]:
    vectors = {key: dict(zip(NAMES, getattr(elements, key).tolist(), strict=True)) for key in ("mean_m", "sigma_m")}
    return asdict(elements) | vectors | _time("time", elements.time_ns)


def _time(key: str, time_ns: int) -> dict[str, Any]:
    return {key: to_iso(time_ns), f"{key}_ns": time_ns}
