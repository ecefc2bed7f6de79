"""Observed less modelled codes and phases, of one receiver or as single differences."""

from dataclasses import dataclass, fields, replace

import numpy as np

from relnav.filters.final.phases.statistics import group_medians, without_group_biases
from relnav.filters.final.phases.tracking import Tracking, nearest
from relnav.filters.solution import Outcome
from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.models.constants import SPEED_OF_LIGHT_M_S
from relnav.models.environment import Environment
from relnav.models.gnss.bands import GROUP_BASE
from relnav.models.gnss.satellites import SATELLITE_ROWS
from relnav.models.gnss.sources import Source
from relnav.models.signals.combinations import slant_factor
from relnav.models.signals.model import model_signals
from relnav.models.time import SAME_EPOCH_NS

_MASK_RAD = np.radians(3.0)  # below it, real phases scatter by centimetres


@dataclass(frozen=True, slots=True, eq=False)
class Misfits:
    """A row for each satellite with phase at each epoch, by time and satellite.

    Pairs are its first and its second band, which is NaN with one frequency. Geometry is the deputy's in a difference.
    """

    time_ns: IntArray
    satellite: IntArray
    signals: IntArray  # their group, as in `OBSERVED`: receiver biases and integers hold within one group
    outcome: IntArray  # FLOAT where the row can be used
    code_m: FloatArray
    phase_m: FloatArray
    wavelength_m: FloatArray  # with one frequency, the first twice
    half_cycle: BoolArray  # flagged as possibly half a cycle off
    lock_losses: IntArray
    ephemeris: IntArray  # changes where orbit or clock may jump: 0 if observed, positive if broadcast, else negative
    orbit_sigma_m: FloatArray  # as its source expects, with any yaw turn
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

    def on_first_band(self, rows: BoolArray | bool = True) -> "Misfits":
        """Without the second band of some rows, which thereby join the group of their first."""
        second = np.outer(rows, [False, True])
        return replace(
            self,
            signals=np.where(rows, self.signals % GROUP_BASE**2, self.signals),
            code_m=np.where(second, np.nan, self.code_m),
            phase_m=np.where(second, np.nan, self.phase_m),
            wavelength_m=np.where(second, self.wavelength_m[:, :1], self.wavelength_m),
        )

    def needing_two_bands(self) -> "Misfits":
        lacking = ~self.dual & (self.outcome == Outcome.FLOAT)
        return replace(self, outcome=np.where(lacking, Outcome.INCOMPLETE, self.outcome))

    def usable(self) -> "Misfits":
        return self.take(self.outcome == Outcome.FLOAT)

    def second_share(self, ionosphere_kept: float = 0.0) -> FloatArray:
        """Of the combination that keeps so much of the first band's ionosphere; zero with one frequency."""
        return (ionosphere_kept - 1.0) / np.where(self.dual, self.ionosphere_factor - 1.0, np.inf)

    def usual_share(self, ionosphere_kept: float = 0.0) -> float:
        """The `second_share` of most rows that have two frequencies."""
        return float(np.median(self.second_share(ionosphere_kept)[self.dual])) if self.dual.any() else 0.0

    @property
    def ionosphere_factor(self) -> FloatArray:
        return (self.wavelength_m[:, 1] / self.wavelength_m[:, 0]) ** 2

    @property
    def dual(self) -> BoolArray:
        return np.isfinite(self.phase_m[:, 1])

    @property
    def epoch(self) -> IntArray:
        return np.cumsum(np.diff(self.time_ns, prepend=self.time_ns[:1]) > 0)


def combine(pairs_m: FloatArray, second_share: FloatArray | float) -> FloatArray:
    """The combination of two bands that keeps the geometry. With no share, the second may be missing."""
    return pairs_m[:, 0] + np.where(second_share, second_share * (pairs_m[:, 1] - pairs_m[:, 0]), 0.0)


def code_misfits_m(tracking: Tracking, signals: np.ndarray, rows: IntArray | slice = slice(None)) -> FloatArray:
    """Ionosphere-free for a receiver with two frequencies, and NaN where the satellite has no ephemeris."""
    observed = tracking.observed[rows]
    share = 1.0 / (1.0 - observed["ionosphere_factor"]) if tracking.dual_frequency else 0.0
    return combine(observed["code_m"] - signals["code_m"], share)


def split_codes_m(
    misfits_m: FloatArray, signals: np.ndarray, groups: IntArray, epoch: IntArray, epochs: int
) -> tuple[FloatArray, FloatArray]:
    """Each epoch's clock offset, and what that and the bias of each group of signals leave of the misfits."""
    rate = 1.0 - signals["range_rate_m_s"] / SPEED_OF_LIGHT_M_S  # the clock also moves the time of reception
    offsets_m = without_group_biases(misfits_m / rate, epoch, groups)
    clocks_m = group_medians(offsets_m, epoch, epochs)
    return clocks_m, (offsets_m - clocks_m[epoch]) * rate


def undifferenced(
    environment: Environment,
    tracking: Tracking,
    states_gcrf: FloatArray,
    partner_gcrf: FloatArray,
    clocks_s: FloatArray,
) -> Misfits:
    """Misfits along an orbit given at the receiver's tags, with a clock good to a few nanoseconds taken out."""
    epoch, observed, satellite = tracking.epoch, tracking.observed, tracking.observed["satellite"]
    signals = model_signals(
        environment,
        tracking.spacecraft,
        tracking.tags_ns,
        states_gcrf,
        np.nan_to_num(clocks_s),
        partner_gcrf,
        epoch,
        satellite,
        observed["signals"],
    )
    order = np.lexsort((epoch, satellite))
    wind_up_cycles = np.empty(len(satellite))
    wind_up_cycles[order] = np.unwrap(np.nan_to_num(signals["wind_up_cycles"][order]), period=1.0)
    clock_m = SPEED_OF_LIGHT_M_S * clocks_s[epoch, None]
    code_m = observed["code_m"] - signals["code_m"] - clock_m
    phase_m = tracking.repaired_phase_m() - signals["phase_m"] - clock_m
    phase_m -= wind_up_cycles[:, None] * observed["wavelength_m"]
    missing = np.isnan(code_m + phase_m)

    outcome = np.full(len(satellite), int(Outcome.FLOAT))
    outcome[missing[:, 0]] = Outcome.INCOMPLETE
    outcome[signals["elevation_rad"] < _MASK_RAD] = Outcome.LOW_ELEVATION
    outcome[signals["source"] == 0] = Outcome.NO_EPHEMERIS
    issue = 1 + np.abs(np.nan_to_num(signals["issue"])).astype(np.int64)
    sources = signals["source"] == Source.OBSERVED, signals["source"] == Source.BROADCAST
    misfits = Misfits(
        time_ns=tracking.tags_ns[epoch],
        satellite=satellite,
        signals=observed["signals"],
        outcome=outcome,
        code_m=code_m,
        phase_m=phase_m,
        wavelength_m=observed["wavelength_m"],
        half_cycle=observed["half_cycle"],
        lock_losses=tracking.lock_losses(),
        orbit_sigma_m=signals["orbit_sigma_m"],
        ephemeris=np.select(sources, [0, issue], -issue),
        modelled_at_gcrf_m=states_gcrf[epoch, :3],
        sight_gcrf=signals["sight_gcrf"],
        elevation_rad=signals["elevation_rad"],
        azimuth_rad=signals["azimuth_rad"],
        cn0_db_hz=observed["cn0_db_hz"],
        wind_up_cycles=wind_up_cycles,
        satellite_clock_sigma_m=signals["clock_sigma_m"],
        satellite_clock_interval_s=signals["clock_interval_s"],
        slant_factor=slant_factor(signals["zenith_cosine"]),
        slant_factor_difference=np.zeros(len(satellite)),
    )
    return misfits.on_first_band(missing[:, 1]).take(np.isfinite(observed["phase_m"][:, 0]))


def single_differences(chief: Misfits, deputy: Misfits) -> tuple[Misfits, IntArray]:
    """Deputy less chief, and the chief's tag for each row. Both are on common signals, each at its own tag."""
    chief_tags_ns = np.unique(chief.time_ns)
    partner = nearest(chief_tags_ns, deputy.time_ns)
    paired = np.flatnonzero(np.abs(chief_tags_ns[partner] - deputy.time_ns) <= SAME_EPOCH_NS)
    _, ours, theirs = np.intersect1d(
        chief.epoch * SATELLITE_ROWS + chief.satellite,
        (partner * SATELLITE_ROWS + deputy.satellite)[paired],
        return_indices=True,
    )
    chief, deputy = chief.take(ours), deputy.take(paired[theirs])
    outcome = np.maximum(chief.outcome, deputy.outcome)
    outcome[chief.ephemeris != deputy.ephemeris] = Outcome.NO_EPHEMERIS
    differences = replace(
        deputy,
        outcome=outcome,
        ephemeris=np.maximum(deputy.ephemeris, 0),  # corrected and predicted orbits are precise, and clocks cancel
        code_m=deputy.code_m - chief.code_m,
        phase_m=deputy.phase_m - chief.phase_m,
        half_cycle=deputy.half_cycle | chief.half_cycle,
        lock_losses=deputy.lock_losses + chief.lock_losses,
        cn0_db_hz=0.5 * (deputy.cn0_db_hz + chief.cn0_db_hz),
        wind_up_cycles=deputy.wind_up_cycles - chief.wind_up_cycles,
        satellite_clock_sigma_m=np.zeros(len(outcome)),
        slant_factor_difference=deputy.slant_factor - chief.slant_factor,
    )
    return differences.on_first_band(~differences.dual), chief.time_ns
