import numpy as np
import pytest

from rig.records.dropouts import find_dropouts
from tests.fitting.records import noisy, prbs, response, step_test

TIME = np.arange(400.0)
HEATING = 22 + response(TIME, 1.0 * (TIME >= 30), 70, 80, 5)


@pytest.mark.parametrize("kind", ["white", "correlated", "quantized"])
@pytest.mark.parametrize(
    ("rows", "value"),
    [
        ([0], 85),
        ([399], 5),
        ([60], 85),
        ([45, 46, 47], 0),
        ([100, 102, 104], -127),
        (range(150, 260), -127),
        (range(380, 400), 0),
        (range(20), -999),
        (range(3, 400, 7), 6553.5),
        ([300, 301], 71.3),
    ],
)
def test_dropouts_are_found_and_nothing_else(kind, rows, value):
    readings = noisy(np.random.default_rng(1), HEATING, kind, 0.1)
    readings[list(rows)] = value
    assert np.flatnonzero(find_dropouts(readings)).tolist() == list(rows)


def test_a_bath_may_truly_be_at_85():
    readings = np.round(2 * np.minimum(HEATING, 85)) / 2
    assert not find_dropouts(readings).any()


@pytest.mark.parametrize("kind", ["white", "correlated", "quantized"])
def test_sound_step_tests_lose_no_row(kind):
    assert sum(find_dropouts(step_test(seed, kind).output).sum() for seed in range(60)) == 0


@pytest.mark.parametrize(
    ("tau", "zeta"), [(0.05, None), (0.5, None), (2, None), (0.7, 0.2), (2, 0.1)]
)
@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize("hold", [2, 8, 130])
def test_a_fast_process_is_not_taken_for_dropouts(tau, zeta, noise, hold):
    rng = np.random.default_rng(2)
    values = prbs(rng, len(TIME), hold)
    readings = noisy(rng, response(TIME, values, 1, tau, 0.3, zeta), "white", noise)
    assert not find_dropouts(readings, [values]).any()
