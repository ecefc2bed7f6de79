"""What an arc has found of the antennas, as its product keeps it."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from relnav.filters.antenna import Antenna
from relnav.filters.final.arc import ArcFit
from relnav.filters.final.lessons import Lesson
from relnav.protocols.journal.checkpoints import pack_state, unpack_state


def pack_lessons(lessons: Mapping[str, Lesson]) -> bytes:
    return pack_state({deputy: asdict(lesson) for deputy, lesson in lessons.items()}) if lessons else b""


def unpack_lessons(packed: bytes) -> dict[str, Lesson]:
    return {
        deputy: Lesson(**values | {whose: Antenna(**values[whose]) for whose in ("chief", "deputy")})
        for deputy, values in (unpack_state(packed) if packed else {}).items()
    }


def antenna_figures(fit: ArcFit, doubts: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    figures: dict[str, dict[str, Any]] = {deputy: {"doubt": doubt} for deputy, doubt in doubts.items()}
    for baseline in fit.baselines:
        if found := baseline.antennas:
            figures[baseline.deputy] = figures.get(baseline.deputy, {}) | {
                "offset_body_m": found.offset_body_m.tolist(),
                "sigma_body_m": found.sigma_body_m.tolist(),
                "carried_s": found.carried_s,
            }
    return figures
