"""The process noise, in a filter of one acceleration that is measured directly."""

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.adaptive_noise import AdaptiveNoise
from relnav.filters.realtime.kalman.square_root import Estimate, update

STEP_S, DECAY = 10.0, np.exp(-10.0 / 600.0)


def scales_through(true_sigmas):
    """Each sigma of the true along-track and radial accelerations lasts twelve hours. The filter's own is 1."""
    random, noise, states = np.random.default_rng(1), AdaptiveNoise(1.0, 15.0), layout.MOTION_STATES
    estimate, design, true = Estimate(np.zeros(states), np.eye(states)), np.eye(states)[layout.EMPIRICAL :], np.zeros(3)
    means = []
    for true_sigma in true_sigmas:
        history = []
        for _ in range(4320):
            true = DECAY * true + np.sqrt(1 - DECAY**2) * random.normal(size=3) * [true_sigma, true_sigma, 1.0]
            estimate.disturb(np.full(states, DECAY), np.sqrt(1 - DECAY**2) * (noise.scales_rtn @ design))
            estimate.compress()
            before, measured = estimate, true + 10.0 * random.normal(size=3)
            estimate = update(estimate, design, measured - design @ estimate.mean, np.full(3, 0.1)).estimate
            noise.learn(before, estimate, STEP_S)
            history.append(noise.scales_rtn)
        means.append(np.mean(history[2000:], axis=0))
    return means


def test_it_loosens_in_a_storm_tightens_after_and_keeps_its_bounds():
    calm, storm, after, beyond = scales_through([1.0, 6.0, 1.0, 100.0])
    assert calm[1] < 1.7 and 4.0 < storm[1] < 9.0 and after[1] < 1.7 and 14.0 < beyond[1] <= 15.0
    assert storm[2] < 2.0
