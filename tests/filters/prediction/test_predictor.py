"""The predictor against the simulator's truth, and against the closed form of Clohessy and Wiltshire."""

from dataclasses import replace

import numpy as np
import pytest

from relnav.filters.prediction.outlook import look_ahead
from relnav.filters.prediction.predictor import Predictor
from relnav.filters.prediction.trail import Trail
from relnav.filters.realtime.navigator import Navigator, epochs_by_row
from relnav.models.errors import RelnavError
from relnav.models.records import Maneuver
from relnav.models.rtn import rtn_axes_itrf_many
from relnav.protocols.journal.checkpoints import Checkpoints
from relnav.replay.simulator import preset, simulate_records

S = 10**9


class Flown:
    """A helix with announced burns of both spacecraft, and an unannounced one."""

    def __init__(self):
        self.simulation = simulation = simulate_records(preset("tandem", hours=4.0))
        self.formation, self.environment = simulation.formation, simulation.environment("precise")
        self.navigator = Navigator(self.formation, self.environment)
        self.epochs = list(
            zip(simulation.times_ns.tolist(), epochs_by_row(simulation.observations, simulation.times_ns), strict=True)
        )
        self.solutions = [self.navigator.step(*epoch) for epoch in self.epochs[:-1]]
        self.now_ns = self.solutions[-1].time_ns

    def marks(self, until_ns):
        trail = Trail("A")
        for solution in self.solutions:
            if solution.time_ns <= until_ns:
                trail.add(solution)
        return trail.marks

    def error_rtn_m(self, prediction):
        truth, rows = self.simulation.truth, np.searchsorted(self.simulation.times_ns, prediction.times_ns)
        error_m = prediction.baselines[0].state_itrf[:, :3] - truth.baseline_itrf_m("B")[rows]
        return np.einsum("nij,nj->ni", rtn_axes_itrf_many(truth.states_itrf["A"][rows]), error_m)


@pytest.fixture(scope="module")
def flown():
    return Flown()


def test_the_truth_stays_within_three_sigmas_across_announced_burns(flown):
    (found,) = [event for each in flown.solutions for event in each.events if event.kind == "unannounced_burn"]
    first_ns = flown.environment.maneuvers[0].start_ns
    times_ns = flown.simulation.times_ns
    times_ns = times_ns[(times_ns >= first_ns - 60 * S) & (times_ns < found.time_ns - 300 * S)]
    prediction = Predictor(flown.formation, flown.environment, flown.marks(times_ns[0])).predict(times_ns)
    assert len(prediction.burns) >= 2
    assert np.abs(flown.error_rtn_m(prediction) / prediction.baselines[0].sigma_rtn_m).max() < 3.0


def test_an_unannounced_burn_in_the_trail_is_got_over(flown):
    (found,) = [event for each in flown.solutions for event in each.events if event.kind == "unannounced_burn"]
    marks = flown.marks(found.time_ns + 900 * S)
    prediction = Predictor(flown.formation, flown.environment, marks).predict(flown.now_ns)
    assert flown.now_ns - marks[-1].time_ns > 600 * S
    assert (
        np.linalg.norm(flown.error_rtn_m(prediction)) < 3.0 * np.linalg.norm(prediction.baselines[0].sigma_rtn_m) < 1.0
    )


def test_what_if_follows_clohessy_and_wiltshire_and_changes_nothing(flown, tmp_path):
    store = Checkpoints(tmp_path)
    store.write(1, flown.navigator.snapshot())
    announced, rate_rad_s = list(flown.environment.maneuvers), 1.104e-3  # at a height of 514 km
    after_s = np.arange(600, 12_000, 600)
    times_ns, burn = flown.now_ns + (60 + after_s) * S, Maneuver("B", flown.now_ns + 60 * S, 0.0, (0.0, 0.01, 0.0))
    plain, burnt = (flown.navigator.predict(times_ns, burns).baselines[0] for burns in ((), [burn]))
    angle = rate_rad_s * after_s
    expected_m = 0.01 / rate_rad_s * np.column_stack([2 - 2 * np.cos(angle), 4 * np.sin(angle) - 3 * angle, 0 * angle])
    assert np.abs(burnt.position_rtn_m - plain.position_rtn_m - expected_m).max() < 3.0  # of 350 m
    assert burnt.sigma_rtn_m[-1, 1] == pytest.approx(0.112 * abs(expected_m[-1, 1]), rel=0.05)  # size and pointing
    store.write(2, flown.navigator.snapshot())
    assert store.path(1).read_bytes() == store.path(2).read_bytes()
    assert flown.environment.maneuvers == announced


def test_the_elements_after_a_burn_drift_by_three_times_its_size(flown):
    burn = Maneuver("B", flown.now_ns + 60 * S, 20.0, (0.0, 0.01, 0.0))
    predictors = (
        Predictor(flown.formation, flown.environment, flown.marks(flown.now_ns), each) for each in ((), [burn])
    )
    plain, burnt = (look_ahead(predictor, 3600.0).last_elements["B"] for predictor in predictors)
    assert burnt.mean_m[0] - plain.mean_m[0] == pytest.approx(2 * 0.01 / 1.104e-3, rel=0.01)
    assert burnt.drift_m_per_orbit - plain.drift_m_per_orbit == pytest.approx(-3 * 0.01 * 5691, rel=0.01)
    assert burnt.sigma_m[0] == pytest.approx(0.112 * 2 * 0.01 / 1.104e-3, rel=0.05)
    assert plain.sigma_m[0] < 0.1


def test_a_restored_navigator_predicts_the_same(flown, tmp_path):
    Checkpoints(tmp_path).write(1, flown.navigator.snapshot())
    twin = Navigator(flown.formation, flown.environment)
    twin.restore(Checkpoints(tmp_path).read(1)[1])
    times_ns = flown.now_ns + np.array([5000, 0, 5000, 7]) * S
    own, other = (each.predict(times_ns) for each in (flown.navigator, twin))
    assert own.times_ns.tolist() == times_ns.tolist()
    assert np.array_equal(own.baselines[0].state_itrf, other.baselines[0].state_itrf)
    assert np.allclose(own.orbits[1].state_itrf - own.orbits[0].state_itrf, own.baselines[0].state_itrf, 0.0, 1e-6)


def test_covariances_agree_with_the_sigmas_and_none_is_below_the_published_one(flown):
    solution, prediction = flown.solutions[-1], flown.navigator.predict([flown.now_ns])
    axes = rtn_axes_itrf_many(np.append(solution.position_itrf_m, solution.velocity_itrf_m_s)[None])[0]
    for live, ahead in ((solution, prediction.orbits[0]), (solution.baselines[0], prediction.baselines[0])):
        for covariance, sigma_m in (
            (live.covariance_itrf, live.sigma_rtn_m),
            (ahead.covariance_itrf[0], ahead.sigma_rtn_m[0]),
        ):
            assert np.sqrt(np.diag(axes @ covariance[:3, :3] @ axes.T)) == pytest.approx(sigma_m, rel=1e-3)
            assert np.linalg.eigvalsh(covariance).min() > 0.0
        assert np.all(ahead.sigma_rtn_m[0] >= 0.999 * live.sigma_rtn_m)


def test_a_deputy_that_has_not_started_is_not_a_number(flown):
    marks = [mark._replace(waypoints={"A": mark.waypoints["A"]}) for mark in flown.marks(flown.now_ns)]
    outlook = look_ahead(Predictor(flown.formation, flown.environment, marks), 600.0)
    assert np.isfinite(outlook.prediction.orbits[0].state_itrf).all()
    assert np.isnan(outlook.prediction.baselines[0].state_itrf).all()
    assert not outlook.approaches


def test_every_pair_of_three_is_judged(flown):
    """C flies B's helix at three times the size, so it is twice as far from B as B is from A."""
    marks = flown.marks(flown.environment.maneuvers[0].start_ns - 1800 * S)
    for mark in marks:
        if own := mark.waypoints.get("B"):
            mark.waypoints["C"] = own._replace(state_itrf=3.0 * own.state_itrf, sigma_rtn_m=np.full(3, 0.1))
    third = replace(flown.formation.deputies[0], name="C")
    formation = replace(flown.formation, spacecraft=(*flown.formation.spacecraft, third))
    found = look_ahead(Predictor(formation, flown.environment, marks), 1700.0).approaches
    assert [(each.first, each.second) for each in found] == [("A", "B"), ("A", "C"), ("B", "C")]
    distances_m = np.array([each.closest.distance_m for each in found])
    assert distances_m / distances_m[0] == pytest.approx([1.0, 3.0, 2.0], rel=0.01)


def test_mistakes_are_named(flown):
    now_ns = flown.now_ns
    burn = Maneuver("B", now_ns + S, 1.0, (0.0, 0.01, 0.0))
    for times_ns, burns, words in (
        ([now_ns - S], (), "within a week after"),
        ([now_ns + 8 * 86_400 * S], (), "within a week after"),
        ([float(now_ns)], (), "whole nanoseconds"),
        ([], (), "one or more"),
        ([now_ns], [replace(burn, spacecraft="C")], "the spacecraft are A, B"),
        ([now_ns], [replace(burn, start_ns=now_ns - S)], "starts before"),
        ([now_ns], [replace(burn, delta_v_rtn_m_s=(0.0, np.nan, 0.0))], "needs a delta-v"),
        ([now_ns], [replace(burn, duration_s=-1.0)], "cannot last"),
        ([now_ns], [burn] * 1001, "at most 1000 burns"),
    ):
        with pytest.raises(RelnavError, match=words):
            flown.navigator.predict(times_ns, burns)
    with pytest.raises(RelnavError, match="nothing to predict from"):
        Navigator(flown.formation, flown.environment).predict([now_ns])
