"""The two files of a product that are about antennas: its maps, and its lessons for later arcs."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from relnav.models.arrays import FloatArray

MAPS, LESSONS = "antennas.npz", "lessons.msgpack"


def digest(lessons: bytes) -> str:
    """Empty for none."""
    return hashlib.sha256(lessons).hexdigest() if lessons else ""


def write_antennas(folder: Path, places_deg: np.ndarray, patterns_m: Mapping[str, FloatArray], lessons: bytes) -> None:
    if patterns_m:
        arrays: dict[str, Any] = {"deputies": list(patterns_m), "pattern_m": list(patterns_m.values())}
        np.savez(folder / MAPS, x_deg=places_deg.real, y_deg=places_deg.imag, **arrays)
    if lessons:
        (folder / LESSONS).write_bytes(lessons)


def read_patterns_m(folder: Path) -> dict[str, FloatArray]:
    """By deputy. They serve only to be shown, so a damaged file counts as none."""
    try:
        with open(folder / MAPS, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(zip(arrays["deputies"].tolist(), arrays["pattern_m"], strict=True))
    except (OSError, BadZipFile, EOFError, KeyError, ValueError):
        return {}


def read_lessons(folder: Path, sha256: str) -> bytes:
    """Empty if the file is missing or damaged."""
    try:
        lessons = (folder / LESSONS).read_bytes()
    except OSError:
        return b""
    return lessons if digest(lessons) == sha256 else b""
