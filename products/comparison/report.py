"""Puts a comparison together."""

from dataclasses import dataclass
from typing import Any

from relnav.models.errors import RelnavError
from relnav.models.time import to_iso
from relnav.products.comparison.differences import in_rtn, statistics_m, subtract
from relnav.products.comparison.tracks import Track, read_tracks
from relnav.protocols.formats.text import Source

_AXES = ("radial", "along_track", "cross_track", "3d")


@dataclass(frozen=True, slots=True)
class Comparison:
    differences_rtn: Track
    is_interpolated: bool


def compare(
    first: Source,
    second: Source,
    deputy: tuple[Source, str | None] | None,
    satellite: str | None,
    start_ns: int,
    end_ns: int,
) -> dict[str, Comparison]:
    """First less second, for "orbit" and, if both sides have one, for "baseline". The axes are the second's.

    `deputy` is a file and the satellite in it, whose orbit makes a baseline with the second's.
    """
    (first_orbit, first_baseline), (orbit, baseline) = read_tracks(first, satellite), read_tracks(second, satellite)
    is_derived = False
    if deputy is not None:
        if first_baseline is None:
            raise RelnavError(f"--deputy gives B a baseline, but {first} has none to compare with it")
        baseline, is_derived = subtract(read_tracks(*deputy, option="--deputy-satellite")[0], orbit)
        if not len(baseline.times_ns):
            raise RelnavError(f"{deputy[0]} and {second} have no epochs in common")
        if not baseline.vectors_m.any():
            raise RelnavError(f"the deputy in {deputy[0]} has the same orbit as the chief in {second}")
    comparisons = {}
    for name, ours, theirs in (("orbit", first_orbit, orbit), ("baseline", first_baseline, baseline)):
        if ours is None or theirs is None:
            continue
        differences, is_interpolated = subtract(ours, theirs)
        wanted = (differences.times_ns >= start_ns) & (differences.times_ns <= end_ns)
        if wanted.any():
            differences = in_rtn(Track(differences.times_ns[wanted], differences.vectors_m[wanted]), orbit)
            comparisons[name] = Comparison(differences, is_interpolated or (is_derived and name == "baseline"))
    if not comparisons:
        spans = f"{first} covers {_span(first_orbit)} and {second} {_span(orbit)}"
        raise RelnavError(f"no epochs to compare (shared, or close enough to interpolate) in the span asked: {spans}")
    return comparisons


def figures(comparison: Comparison) -> dict[str, Any]:
    times_ns, found = comparison.differences_rtn.times_ns, statistics_m(comparison.differences_rtn)
    return {
        "epochs": len(times_ns),
        "start": to_iso(times_ns[0]),
        "end": to_iso(times_ns[-1]),
        "interpolated": comparison.is_interpolated,
        **{f"{name}_mm": dict(zip(_AXES, (1e3 * m).round(4).tolist(), strict=True)) for name, m in found.items()},
    }


def _span(track: Track) -> str:
    return f"{to_iso(track.times_ns[0])} to {to_iso(track.times_ns[-1])}"
