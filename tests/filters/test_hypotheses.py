"""The stated probabilities against the frequencies in seeded draws from the model that they assume."""

import numpy as np
import pytest

from relnav.filters.ambiguity.hypotheses import MISFIT_SHARE, Floats, posterior

PRIOR = np.array([0.8, 0.16, 0.02, 0.02])
HALVES = np.array([[0.0, 0.0], [0.5, 0.0], [0.0, 0.5], [0.5, 0.5]])


def draw(rng, satellites, lanes, position_sigma_cycles, prior):
    true = rng.integers(-50, 50, (satellites + 1, lanes)) + HALVES[rng.choice(4, satellites + 1, p=prior), :lanes]
    true = true[1:] - true[0]
    fits = rng.random(satellites) > MISFIT_SHARE
    true[~fits] += rng.random(((~fits).sum(), lanes))
    geometry = np.zeros((satellites, lanes, 3))
    geometry[:, 0] = position_sigma_cycles * rng.normal(size=(satellites, 3))
    root = np.hstack((geometry.reshape(-1, 3), np.diag(np.tile([0.06, 0.12][:lanes], satellites))))
    return true, fits, true + (root @ rng.normal(size=root.shape[1])).reshape(true.shape), root @ root.T


def weighed(cycles, covariance, prior, reference=None):
    count, lanes = cycles.shape
    both, rows = np.full((count, 2), np.nan), (2 * np.arange(count)[:, None] + np.arange(lanes)).ravel()
    full = np.zeros((2 * count, 2 * count))
    both[:, :lanes], full[np.ix_(rows, rows)] = cycles, covariance
    reference = np.zeros(count, np.int64) if reference is None else np.array(reference)
    priors = np.tile(prior, (count, 1)), reference, np.tile(prior, (reference.max() + 1, 1))
    found = posterior(Floats(both, full, np.ones((count, 2)), *priors))
    return found._replace(cycles=found.cycles[:, :lanes])


@pytest.mark.parametrize("lanes", [1, 2])
def test_the_stated_chance_of_a_wrong_integer_is_the_observed_one(lanes):
    rng, stated, observed = np.random.default_rng(lanes), [], []
    prior = PRIOR if lanes == 2 else np.array([0.82, 0.18, 0.0, 0.0])
    for _ in range(1200):
        true, fits, cycles, covariance = draw(rng, 8, lanes, rng.uniform(0.05, 0.35), prior)
        found = weighed(cycles, covariance, prior)
        decided = np.isfinite(found.cycles[:, 0]) & (found.wrong < 0.2)
        stated += found.wrong[decided].tolist()
        observed += ((found.cycles != true).any(axis=1) & fits)[decided].tolist()
    stated, observed = np.array(stated), np.array(observed)
    assert 0.5 < observed.sum() / stated.sum() < 1.4
    assert (stated < 1e-3).sum() > 500
    assert observed[stated < 1e-3].mean() < 2e-3


def test_a_half_cycle_and_a_misfit_are_each_named():
    cycles = np.array([[3.01, 1.02], [-1.49, 0.01], [7.25, 2.0], [0.0, -3.98]])
    found = weighed(cycles, np.diag(np.tile([0.03**2, 0.08**2], 4)), PRIOR)
    np.testing.assert_array_equal(found.cycles, [[3, 1], [-1.5, 0], [np.nan, np.nan], [0, -4]])
    assert found.misfit[2] > 0.99 > 0.01 > found.misfit[[0, 1, 3]].max()


def test_a_reference_at_half_a_cycle_tells_only_of_its_own_group():
    """Four satellites show that their reference is the odd one; the fifth is midway between two kinds."""
    cycles, covariance = np.array([[0.5], [1.5], [2.5], [3.5], [0.25]]), np.diag([0.03**2] * 4 + [0.12**2])
    assert weighed(cycles, covariance, PRIOR).cycles[4] == 0.5
    assert weighed(cycles, covariance, PRIOR, [0, 0, 0, 0, 1]).cycles[4] == 0.0


def test_vague_ambiguities_decide_nothing():
    found = weighed(np.zeros((5, 1)), np.eye(5), PRIOR)
    assert (found.wrong == 1).all()
