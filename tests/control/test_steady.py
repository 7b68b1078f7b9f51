import numpy as np
import pytest
from scipy.signal import lfilter

from rig.control.steady import SteadyDetector

TIME = np.arange(0, 1800.0)
# Standard deviation, lag-1 correlation and resolution.
INSTRUMENTS = [(0, 0, 0), (0.05, 0, 0), (0.05, 0.9, 0), (0, 0, 0.3), (0.05, 0, 0.3)]


def steady_at(truth, instrument, seed, within=None):
    noise, correlation, resolution = instrument
    random = np.random.default_rng(seed)
    white = random.normal(0, noise * np.sqrt(1 - correlation**2), len(TIME))
    readings = truth + random.uniform() + lfilter([1], [1, -correlation], white)
    if resolution:
        readings = np.round(readings / resolution) * resolution
    detector = SteadyDetector(300, resolution, within)
    pairs = zip(TIME.tolist(), readings.tolist(), strict=True)
    return next((time for time, value in pairs if detector.update(time, value)), None)


@pytest.mark.parametrize("instrument", INSTRUMENTS)
@pytest.mark.parametrize("seed", range(5))
class TestWithAnyInstrument:
    def test_rest_is_found(self, instrument, seed):
        assert 300 <= steady_at(20 + 0 * TIME, instrument, seed) < 900

    def test_a_lag_has_all_but_settled(self, instrument, seed):
        assert steady_at(20 * (1 - np.exp(-TIME / 120)), instrument, seed) > 4.6 * 120

    def test_a_slow_drift_is_never_steady(self, instrument, seed):
        assert steady_at(20 + 0.0012 * TIME, instrument, seed) is None

    def test_an_oscillation_is_never_steady(self, instrument, seed):
        assert steady_at(20 + np.sin(TIME / 20), instrument, seed) is None


def test_within_accepts_a_small_drift_and_no_more():
    assert steady_at(0.001 * TIME, (0.05, 0, 0), 1, within=0.5) == 300
    assert steady_at(0.002 * TIME, (0.05, 0, 0), 1, within=0.5) is None
