"""The quality figures of summary.json. They are kept as sums, so that days add up to a run."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from relnav.filters.statistics import PhaseTally
from relnav.models.gnss.sources import SOURCE_NAMES
from relnav.protocols.products.catalogue import Burn
from relnav.protocols.products.solution import Solution
from relnav.protocols.products.tables import rtn_columns

Totals = dict[str, dict[str, float]]  # by spacecraft, the chief first
_COMPARED, _BY_SOURCE = " compared", "source "


def totals(solution: Solution, burns: Sequence[Burn]) -> Totals:
    result = {}
    for name, track in solution.tracks.items():
        tally = PhaseTally()
        tally.add(track.phases.values)
        sums = tally.snapshot() | {"epochs": int((track.status != "").sum())}
        sums["measured"] = int(np.isin(track.status, ("float", "fixed")).sum())
        sums["ranges"] = len(track.range_residuals_m.values)
        sums["range_squares_m2"] = float((track.range_residuals_m.values**2).sum())
        dummies = [burn for burn in burns if burn["origin"] == "dummy" and burn["spacecraft"] == name]
        vectors = {kind: samples.values for kind, samples in track.differences_rtn_m.items()}
        vectors["dummy"] = np.array([[burn[column] for column in rtn_columns("dv")] for burn in dummies])
        for kind, values in vectors.items():
            if len(values):
                sums[kind + _COMPARED] = len(values)
                sums |= {f"{kind} {axis}": float((values[:, i] ** 2).sum()) for i, axis in enumerate("rtn")}
        result[name] = sums
    sources = Counter(solution.ephemeris_source.tolist())
    next(iter(result.values())).update({_BY_SOURCE + (name or "unknown"): count for name, count in sources.items()})
    return result


def summarise(parts: Sequence[Totals]) -> dict[str, Any]:
    """The main figures are those of all baselines together, or of the orbit where there is no baseline."""
    chief, *deputies = names = dict.fromkeys(name for part in parts for name in part)
    own = {name: _added(part.get(name, {}) for part in parts) for name in names}
    return {
        **_with_coverage(_added(own[name] for name in deputies or [chief])),
        "epochs": int(own[chief]["epochs"]),
        **source_figures(
            {key.removeprefix(_BY_SOURCE): n for key, n in own[chief].items() if key.startswith(_BY_SOURCE)}
        ),
        "chief": _figures(own[chief]),
        "baselines": {deputy: _figures(own[deputy]) for deputy in deputies},
    }


def source_figures(epochs_by_source: Mapping[str, float]) -> dict[str, Any]:
    known = [name for name in reversed(SOURCE_NAMES[:-1]) if epochs_by_source.get(name)]
    return {
        "ephemeris_source": max(known, key=epochs_by_source.__getitem__, default="none"),
        "epochs_by_ephemeris_source": dict(epochs_by_source),
        "provisional": any(name != "observed" for name in known),
    }


def sources_in_words(figures: Mapping[str, Any]) -> str:
    """Such as "corrected, and broadcast at 51 epochs"."""
    counts, main = figures.get("epochs_by_ephemeris_source", {}), figures.get("ephemeris_source", "none")
    others = [f"{name} at {counts[name]} epochs" for name in SOURCE_NAMES[:-1] if name != main and counts.get(name)]
    return ", and ".join([main, *others]) if main != "none" else "not recorded"


def main_figures(parts: Iterable[Mapping[str, float]]) -> dict[str, Any]:
    """Of several sets of sums together. They lead the live and the final object of summary.json alike."""
    sums, tally = _added(parts), PhaseTally()
    tally.restore(sums)
    return {
        "fixed_fraction": tally.fixed_fraction,
        "phase_residual_mm": tally.phase_residual_mm,
        "kbr_rms_mm": 1e3 * math.sqrt(sums["range_squares_m2"] / sums["ranges"]) if sums["ranges"] else None,
        "kbr_samples": sums["ranges"],
    }


def _added(parts: Iterable[Mapping[str, float]]) -> dict[str, float]:
    sums: dict[str, float] = defaultdict(int)
    for part in parts:
        for name, value in part.items():
            sums[name] += value
    return sums


def _with_coverage(sums: dict[str, float]) -> dict[str, Any]:
    return main_figures([sums]) | {"measured_fraction": sums["measured"] / sums["epochs"] if sums["epochs"] else None}


def _figures(sums: dict[str, float]) -> dict[str, Any]:
    kinds = [name.removesuffix(_COMPARED) for name in sums if name.endswith(_COMPARED)]
    rms = {kind: [math.sqrt(sums[f"{kind} {axis}"] / sums[kind + _COMPARED]) for axis in "rtn"] for kind in kinds}
    dummies = rms.pop("dummy", None)
    figures = _with_coverage(sums)
    figures["difference_rms_rtn_mm"] = {kind: [1e3 * value for value in values] for kind, values in rms.items()}
    if dummies:
        figures["dummy_maneuvers"] = sums["dummy" + _COMPARED]
        figures["dummy_rms_rtn_um_s"] = [1e6 * value for value in dummies]
    return figures
