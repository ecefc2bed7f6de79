import numpy as np
import pytest

from relnav.models.state import OrbitState

# Over the y axis and flying along z: R, T and N are y, z and x.
CHIEF = OrbitState(0, np.array([0.0, 7e6, 0.0, 0.0, 0.0, 7500.0]), np.diag([1.0, 4.0, 9.0, 1.0, 1.0, 1.0]))


def test_a_state_cannot_change():
    mean, covariance = np.ones(11), np.eye(11)
    state = OrbitState(0, mean, covariance)
    mean[0] = covariance[0, 0] = 5.0
    assert state.mean[0] == state.covariance[0, 0] == 1.0
    for array in (state.mean, state.covariance):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 2.0


def test_sigmas_are_along_the_axes_of_the_chief():
    baseline = OrbitState(0, np.array([100.0, 0.0, 0.0, 0.0, 1.0, 0.0]), CHIEF.covariance / 100.0, CHIEF)
    assert CHIEF.sigma_rtn_m == pytest.approx([2.0, 3.0, 1.0])
    assert baseline.sigma_rtn_m == pytest.approx([0.2, 0.3, 0.1])


@pytest.mark.parametrize(("size", "shape"), [(3, (3, 3)), (6, (6,)), (11, (6, 6))])
def test_a_covariance_must_match_its_state(size, shape):
    with pytest.raises(ValueError, match="a row and a column for each"):
        OrbitState(0, np.ones(size), np.ones(shape))
