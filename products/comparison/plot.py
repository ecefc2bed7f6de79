"""The picture of a comparison."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from relnav.models.constants import NS_PER_S
from relnav.models.time import DAY_NS, to_iso
from relnav.products.comparison.tracks import Track

_AXES = ("radial", "along-track", "cross-track")
_GAP_STEPS = 3


def save_plot(path: Path, title: str, differences_rtn: Mapping[str, Track]) -> None:
    figure = Figure(figsize=(3 + 5 * len(differences_rtn), 6.5), layout="constrained")
    figure.suptitle(title, parse_math=False, fontsize="medium")
    panels = figure.subplots(3, len(differences_rtn), sharex=True, squeeze=False)
    midnight_ns = min(int(track.times_ns[0]) for track in differences_rtn.values()) // DAY_NS * DAY_NS
    for column, (name, track) in zip(panels.T, differences_rtn.items(), strict=True):
        hours = (track.times_ns - midnight_ns) / (3600 * NS_PER_S)
        steps = np.diff(hours)
        gaps = np.flatnonzero(steps > _GAP_STEPS * (np.median(steps) if len(steps) else 0.0)) + 1
        for panel, axis, values_mm in zip(column, _AXES, 1e3 * track.vectors_m.T, strict=True):
            marker = "." if len(hours) < 200 else ""
            panel.plot(np.insert(hours, gaps, np.nan), np.insert(values_mm, gaps, np.nan), linewidth=0.8, marker=marker)
            panel.set_ylabel(f"{axis} (mm)")
            panel.grid(alpha=0.3)
        column[0].set_title(name)
        column[-1].set_xlabel(f"hours from {to_iso(midnight_ns)[:10]} 00:00, GPS time")
    figure.savefig(path, dpi=110)
