"""Observed less modelled codes and phases, of one receiver or as single differences."""

from dataclasses import dataclass, fields, replace

import numpy as np

from relnav.filters.final.phases.statistics import group_medians
from relnav.filters.final.phases.tracking import Tracking, nearest
from relnav.filters.solution import Outcome
from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.models.constants import (
    IONOSPHERE_FREE_L2,
    L1_WAVELENGTH_M,
    L2_WAVELENGTH_M,
    MAX_GPS_PRN,
    SPEED_OF_LIGHT_M_S,
)
from relnav.models.environment import Environment
from relnav.models.gnss.sources import Source
from relnav.models.signals.combinations import slant_factor
from relnav.models.signals.model import model_signals
from relnav.models.time import SAME_EPOCH_NS

WAVELENGTHS_M = np.array([L1_WAVELENGTH_M, L2_WAVELENGTH_M])
_MASK_RAD = np.radians(3.0)  # below it, real phases scatter by centimetres


@dataclass(frozen=True, slots=True, eq=False)
class Misfits:
    """A row for each satellite with phase at each epoch, by time and PRN. Geometry is the deputy's in a difference."""

    time_ns: IntArray
    prn: IntArray
    outcome: IntArray  # FLOAT where the row can be used
    code_m: FloatArray  # (row, L1 and L2); the second is NaN with one frequency
    phase_m: FloatArray
    lock_losses: IntArray
    ephemeris: IntArray  # 0 for precise, else a number that changes with the broadcast record
    modelled_at_gcrf_m: FloatArray
    sight_gcrf: FloatArray
    elevation_rad: FloatArray
    azimuth_rad: FloatArray
    cn0_db_hz: FloatArray
    wind_up_cycles: FloatArray
    satellite_clock_sigma_m: FloatArray
    satellite_clock_interval_s: FloatArray
    slant_factor: FloatArray  # slant over vertical ionospheric delay
    slant_factor_difference: FloatArray

    def take(self, rows: IntArray | BoolArray) -> "Misfits":
        return Misfits(*(getattr(self, field.name)[rows] for field in fields(self)))

    def moved(self, offsets_gcrf_m: FloatArray) -> "Misfits":
        """Referred to an orbit nearby."""
        shift_m = np.einsum("ij,ij->i", self.sight_gcrf, offsets_gcrf_m)[:, None]
        at_m = self.modelled_at_gcrf_m + offsets_gcrf_m
        return replace(self, code_m=self.code_m + shift_m, phase_m=self.phase_m + shift_m, modelled_at_gcrf_m=at_m)

    @property
    def dual_frequency(self) -> bool:
        return bool(np.isfinite(self.phase_m[:, 1]).any())

    @property
    def epoch(self) -> IntArray:
        return np.cumsum(np.diff(self.time_ns, prepend=self.time_ns[:1]) > 0)


def combine(pairs_m: FloatArray, l2_share: float) -> FloatArray:
    """The combination of L1 and L2 that keeps the geometry."""
    return pairs_m[:, 0] + l2_share * (pairs_m[:, 1] - pairs_m[:, 0]) if l2_share else pairs_m[:, 0]


def code_misfits_m(tracking: Tracking, signals: np.ndarray, rows: IntArray | slice = slice(None)) -> FloatArray:
    """Ionosphere-free where there are two frequencies, and NaN where the satellite has no ephemeris."""
    misfits_m = tracking.code_m[rows] - signals["code_m"]
    combined_m = combine(misfits_m, IONOSPHERE_FREE_L2 if tracking.dual_frequency else 0.0)
    return np.where(signals["source"] > 0, combined_m, np.nan)


def code_clocks_m(misfits_m: FloatArray, signals: np.ndarray, epoch: IntArray, epochs: int) -> FloatArray:
    """Each epoch's clock offset. It also moves the time of reception, hence the range rate."""
    return group_medians(misfits_m / (1.0 - signals["range_rate_m_s"] / SPEED_OF_LIGHT_M_S), epoch, epochs)


def undifferenced(
    environment: Environment,
    tracking: Tracking,
    states_gcrf: FloatArray,
    partner_gcrf: FloatArray,
    clocks_s: FloatArray,
) -> Misfits:
    """Misfits along an orbit given at the receiver's tags, with a clock good to a few nanoseconds taken out."""
    epoch, prn = tracking.epoch, tracking.prn
    signals = model_signals(
        environment,
        tracking.spacecraft,
        tracking.tags_ns,
        states_gcrf,
        np.nan_to_num(clocks_s),
        partner_gcrf,
        epoch,
        prn,
    )
    order = np.lexsort((epoch, prn))
    wind_up_cycles = np.empty(len(prn))
    wind_up_cycles[order] = np.unwrap(np.nan_to_num(signals["wind_up_cycles"][order]), period=1.0)
    clock_m = SPEED_OF_LIGHT_M_S * clocks_s[epoch, None]
    code_m = tracking.code_m - signals["code_m"] - clock_m
    phase_m = tracking.phase_m - signals["phase_m"] - clock_m
    phase_m -= np.outer(wind_up_cycles, WAVELENGTHS_M)
    bands = 2 if tracking.dual_frequency else 1
    code_m[:, bands:] = phase_m[:, bands:] = np.nan

    outcome = np.full(len(prn), int(Outcome.FLOAT))
    outcome[np.isnan(code_m[:, :bands] + phase_m[:, :bands]).any(axis=1)] = Outcome.INCOMPLETE
    outcome[signals["elevation_rad"] < _MASK_RAD] = Outcome.LOW_ELEVATION
    outcome[signals["source"] == 0] = Outcome.NO_EPHEMERIS
    misfits = Misfits(
        time_ns=tracking.tags_ns[epoch],
        prn=prn,
        outcome=outcome,
        code_m=code_m,
        phase_m=phase_m,
        lock_losses=tracking.lock_losses,
        ephemeris=np.where(signals["source"] == Source.PRECISE, 0, 1 + np.abs(np.nan_to_num(signals["issue"]))).astype(
            np.int64
        ),
        modelled_at_gcrf_m=states_gcrf[epoch, :3],
        sight_gcrf=signals["sight_gcrf"],
        elevation_rad=signals["elevation_rad"],
        azimuth_rad=signals["azimuth_rad"],
        cn0_db_hz=tracking.cn0_db_hz,
        wind_up_cycles=wind_up_cycles,
        satellite_clock_sigma_m=signals["clock_sigma_m"],
        satellite_clock_interval_s=signals["clock_interval_s"],
        slant_factor=slant_factor(signals["zenith_cosine"]),
        slant_factor_difference=np.zeros(len(prn)),
    )
    return misfits.take(np.isfinite(tracking.phase_m[:, 0]))


def single_differences(chief: Misfits, deputy: Misfits) -> tuple[Misfits, IntArray]:
    """Deputy less chief, and the chief's tag for each row. Each side was modelled at its own tag."""
    chief_tags_ns = np.unique(chief.time_ns)
    partner = nearest(chief_tags_ns, deputy.time_ns)
    paired = np.flatnonzero(np.abs(chief_tags_ns[partner] - deputy.time_ns) <= SAME_EPOCH_NS)
    _, ours, theirs = np.intersect1d(
        chief.epoch * (MAX_GPS_PRN + 1) + chief.prn,
        (partner * (MAX_GPS_PRN + 1) + deputy.prn)[paired],
        return_indices=True,
    )
    chief, deputy = chief.take(ours), deputy.take(paired[theirs])
    outcome = np.maximum(chief.outcome, deputy.outcome)
    outcome[chief.ephemeris != deputy.ephemeris] = Outcome.NO_EPHEMERIS
    differences = replace(
        deputy,
        outcome=outcome,
        code_m=deputy.code_m - chief.code_m,
        phase_m=deputy.phase_m - chief.phase_m,
        lock_losses=deputy.lock_losses + chief.lock_losses,
        cn0_db_hz=0.5 * (deputy.cn0_db_hz + chief.cn0_db_hz),
        wind_up_cycles=deputy.wind_up_cycles - chief.wind_up_cycles,
        satellite_clock_sigma_m=np.zeros(len(outcome)),
        slant_factor_difference=deputy.slant_factor - chief.slant_factor,
    )
    return differences, chief.time_ns
