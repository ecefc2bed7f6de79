import numpy as np
import pytest

from relnav.models.signals.combinations import clock_step_ms, melbourne_wubbena_cycles, slant_factor

C_M_S = 299_792_458.0


def test_the_mapping_is_one_at_the_zenith_and_grows_to_the_horizon():
    """The horizon's value is 2.037 / sqrt(0.076), by hand."""
    assert slant_factor(np.array([1.0, 0.0])) == pytest.approx([1.0, 7.389], abs=1e-3)


@pytest.mark.parametrize("second_hz", [1227.6e6, 1176.45e6])
def test_melbourne_wubbena_leaves_only_the_wide_lane_ambiguity(second_hz):
    frequencies_hz = np.array([[1575.42e6], [second_hz]])
    range_m, delay_m = np.array([2e7, 2.4e7]), np.array([3.0, 40.0]) * (1575.42e6 / frequencies_hz) ** 2
    phase_m = range_m - delay_m + np.array([[12, -7], [5, 2]]) * C_M_S / frequencies_hz
    found = melbourne_wubbena_cycles(range_m + delay_m, phase_m, 1575.42e6, second_hz)
    assert found == pytest.approx([7, -9], abs=1e-6)


@pytest.mark.parametrize(
    ("changes_ms", "step_ms"),
    [
        ([1.0, 1.00002, 0.99998, 0.0, np.nan], 1),
        ([-2.0, -2.0, -2.0], -2),
        ([1.0, 1.0, np.nan], 0),  # too few
        ([1.0, 1.0, 0.0, 0.0], 0),  # no majority
        ([0.8, 0.8, 0.8], 0),  # not whole
        ([], 0),
    ],
)
def test_a_step_of_the_clock_is_whole_and_shown_by_most(changes_ms, step_ms):
    assert clock_step_ms(1e-3 * C_M_S * np.array(changes_ms), 3) == step_ms
