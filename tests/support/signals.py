"""Observations less the signal model, with a receiver held on a known orbit."""

from dataclasses import dataclass

import numpy as np

from relnav.models.constants import (
    L1_WAVELENGTH_M,
    L2_WAVELENGTH_M,
    SPEED_OF_LIGHT_M_S,
)
from relnav.models.formation import Formation
from relnav.models.signals.model import UNMODELLED, model_signals
from relnav.models.signals.selection import select_common

WAVELENGTHS_M = np.array([L1_WAVELENGTH_M, L2_WAVELENGTH_M])
L2_IONOSPHERE_FACTOR = (77 / 60) ** 2  # IS-GPS-200
IONOSPHERE_FREE = np.array([L2_IONOSPHERE_FACTOR, -1.0]) / (L2_IONOSPHERE_FACTOR - 1.0)


@dataclass
class Misfits:
    """Tables by epoch and PRN, NaN where nothing was observed. The receiver's clock is still in them."""

    code_m: np.ndarray  # the last axis is L1 and L2
    phase_m: np.ndarray  # wind-up not applied
    wind_up_cycles: np.ndarray  # unwrapped
    lock_lost: np.ndarray
    model: np.ndarray

    def unwound_m(self, sign=1.0):
        return self.phase_m - sign * self.wind_up_cycles[..., None] * WAVELENGTHS_M


def misfits(environment, spacecraft, epochs, times_ns, states_gcrf, partners_gcrf=None, other=()):
    """At those of the times that have an epoch. The clock that places the receiver comes from the L1 code.

    The signals are those shared with the `other` receiver's epochs, if there are any."""
    formation = Formation("alone", (spacecraft,), systems=("G",))
    others = {round(epoch.time_ns / 1e9): [epoch] for epoch in other}
    observed_m, lock_lost = np.full((len(times_ns), 33, 4), np.nan), np.zeros((len(times_ns), 33), bool)
    row_of = {time_ns: row for row, time_ns in enumerate(times_ns.tolist())}
    for epoch in epochs:
        if epoch.time_ns in row_of:
            seen = select_common([epoch, *others.get(round(epoch.time_ns / 1e9), [])], formation)[0]
            at = row_of[epoch.time_ns], seen["satellite"]
            observed_m[at], lock_lost[at] = np.hstack([seen["code_m"], seen["phase_m"]]), seen["lock_lost"]
    rows, prns = (np.ascontiguousarray(index) for index in np.nonzero(np.isfinite(observed_m[:, :, 0])))
    partners_gcrf = np.full_like(states_gcrf, np.nan) if partners_gcrf is None else partners_gcrf
    model, clock_s = np.tile(UNMODELLED, (len(times_ns), 33)), np.zeros(len(times_ns))
    for _ in range(3):
        model[rows, prns] = model_signals(
            environment, spacecraft, times_ns, states_gcrf, clock_s, partners_gcrf, rows, prns
        )
        misfit_m = observed_m - np.dstack([model["code_m"], model["phase_m"]])
        code_m = misfit_m[:, :, :2] @ IONOSPHERE_FREE if np.isfinite(observed_m[:, :, 1]).any() else misfit_m[:, :, 0]
        clock_s = np.ma.median(np.ma.masked_invalid(code_m), axis=1).filled(0.0) / SPEED_OF_LIGHT_M_S
    wind_up_cycles = np.unwrap(np.nan_to_num(model["wind_up_cycles"]), period=1.0, axis=0)
    return Misfits(misfit_m[:, :, :2], misfit_m[:, :, 2:], wind_up_cycles, lock_lost, model)


def simulated_misfits(simulation, name, environment=None, epochs=None):
    names, truth = list(simulation.observations), simulation.truth
    partner = truth.states_gcrf[names[name == names[0]]] if len(names) > 1 else None
    return misfits(
        environment or simulation.environment(),
        simulation.formation.spacecraft[names.index(name)],
        epochs or simulation.observations[name],
        truth.times_ns,
        truth.states_gcrf[name],
        partner,
    )


def less_epoch_median(table):
    return table - np.ma.median(np.ma.masked_invalid(table), axis=1, keepdims=True).filled(np.nan)


def off_integer(cycles):
    """The distance from whole cycles of a table by epoch and PRN, less the fraction that an epoch has in common."""
    turns = np.exp(2j * np.pi * cycles)
    return np.angle(turns * np.nansum(turns, axis=1, keepdims=True).conj()) / (2.0 * np.pi)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))
