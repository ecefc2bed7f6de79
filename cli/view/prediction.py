"""A prediction in words, for `predict`, `process`, `status` and `watch` alike."""

import math
from collections.abc import Iterator, Mapping
from typing import Any


def safety_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    burns = len(summary["burns"])
    yield (
        f"prediction from {summary['time'][:19]} ({summary['origin']}) to {summary['until'][:19]}, "
        f"with {burns} burn{'s' * (burns != 1)}; keep-out distance {summary['keep_out_m']:g} m"
    )
    for pair in summary["pairs"]:
        closest, across = pair["closest"], pair["radial_cross_track"]
        yield (
            f"{pair['second']} - {pair['first']}: {'SAFE' if pair['safe'] else 'KEEP-OUT BROKEN'}; "
            f"closest {closest['distance_m']:.1f} m at {closest['time'][:19]}, "
            f"less 3 sigma {closest['margin_m']:.1f} m; "
            f"radial/cross-track {across['distance_m']:.1f} m, less 3 sigma {across['margin_m']:.1f} m"
        )
    yield from (f"{name}: NOT PREDICTED, its baseline has not started" for name in summary["not_predicted"])
    for name, doubts in summary["doubts"].items():
        yield f"{name}: the navigator had doubts at the start: {', '.join(doubts)}"


def element_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    for deputy, ends in summary["elements"].items():
        for each in ends.values():
            parts = (f"{name} {mean_m:.3f} +- {each['sigma_m'][name]:.3f}" for name, mean_m in each["mean_m"].items())
            yield f"mean relative elements of {deputy} at {each['time'][:19]}, in m: {', '.join(parts)}"
            yield (
                f"  drift {each['drift_m_per_orbit']:+.3f} +- {each['drift_sigma_m_per_orbit']:.3f} m per orbit; "
                f"e/i angle {each['e_i_angle_deg']:.2f} +- {each['e_i_angle_sigma_deg']:.2f} deg"
            )


def present_line(predicted: Mapping[str, Any]) -> str:
    rtn_m = predicted["position_rtn_m"]
    where = "RTN {:.3f} {:.3f} {:.3f} m".format(*rtn_m) if rtn_m else "orbit"
    return (
        f"PREDICTED {predicted['spacecraft']} at {predicted['time'][:19]}, {predicted['age_s']:.0f} s after the last "
        f"measurement: {where}, sigma {math.hypot(*predicted['sigma_rtn_m']):.3f} m"
    )
