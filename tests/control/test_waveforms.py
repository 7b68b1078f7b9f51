import numpy as np
import pytest
from scipy import signal

from rig.config.waveforms import Waveform
from rig.control.waveforms import curve

SWING = {"mean": 3, "amplitude": 1}


def values(times, **waveform):
    return np.array(list(map(curve(Waveform.model_validate(waveform)), times)))


@pytest.mark.parametrize(
    ("waveform", "expected"),
    [
        ({"step": {"from": 1, "to": 2, "at": 2}}, [1, 1, 2, 2, 2, 2]),
        ({"pulse": {"from": 1, "to": 5, "at": 1, "width": 2}}, [1, 5, 5, 1, 1, 1]),
        ({"pulse": {"from": 1, "to": 5, "width": 1}}, [5, 1, 1, 1, 1, 1]),
        ({"ramp": {"from": 4, "to": 0, "over": 4}}, [4, 3, 2, 1, 0, 0]),
        ({"sine": SWING | {"period": 4}}, [3, 4, 3, 2, 3, 4]),
        ({"square": SWING | {"period": 4}}, [4, 4, 2, 2, 4, 4]),
        ({"staircase": {"values": [7, 8], "each": 2}}, [7, 7, 8, 8, 8, 8]),
    ],
)
def test_shapes(waveform, expected):
    assert values(range(6), **waveform) == pytest.approx(expected)


def test_the_chirp_is_scipys():
    times = np.arange(0, 100, 0.1)
    ours = values(times, chirp=SWING | {"from_period": 50, "to_period": 2, "over": 100})
    assert ours == pytest.approx(3 + signal.chirp(times, 1 / 50, 100, 1 / 2, "log", phi=-90))


@pytest.mark.parametrize("order", range(3, 16))
def test_the_prbs_has_the_flat_spectrum_of_a_maximum_length_sequence(order):
    bits = values(np.arange(2**order - 1) * 0.1, prbs=SWING | {"bit": 0.1, "order": order}) - 3
    assert abs(np.fft.rfft(bits)[1:]) ** 2 == pytest.approx(2**order)
