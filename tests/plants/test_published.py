"""Figures from papers, textbooks and manufacturers, and those recomputed from their models."""

from math import pi, sqrt

import numpy as np
import pytest
from pytest import approx

from rig.linear import linearize
from rig.plants import load_plant, simulate, steady_state, steady_states

CROSSED = {"k1": 3.14e-6, "k2": 3.29e-6, "gamma1": 0.43, "gamma2": 0.34}


def gains(model, inputs=None):
    return [model.pair(u, y).gain for y in model.outputs[:2] for u in inputs or model.inputs]


@pytest.mark.parametrize(
    ("parameters", "volts", "levels", "taus", "matrix", "zeros"),
    [
        (
            {},
            3,
            (12.4, 12.7, 1.8, 1.4),
            (62.703, 90.335, 23.890, 29.993),
            (2.6100, 1.5004, 1.4101, 2.8371),
            (-0.01718, -0.05802),
        ),
        (
            CROSSED,
            3.15,
            (12.6, 13.0, 4.8, 4.9),
            (63.207, 91.396, 39.012, 56.112),
            (1.5240, 2.4509, 2.5559, 1.5974),
            (0.01278, -0.05623),
        ),
    ],
)
def test_johanssons_tanks_at_his_levels(parameters, volts, levels, taus, matrix, zeros):
    point = {f"h{index}": level / 100 for index, level in enumerate(levels, 1)}
    model = linearize(load_plant("quadruple-tank", parameters), point | {"v1": volts, "v2": volts})
    assert -1 / model.A.diagonal() == approx(taus, abs=1e-3)
    assert gains(model) == approx(matrix, abs=1e-4)
    assert model.zeros == approx(zeros, abs=1e-5)


@pytest.mark.parametrize(
    ("parameters", "volts", "levels", "zeros", "rga"),
    [
        ({}, 3, (12.2630, 12.7832, 1.6339, 1.4090), (-0.01747, -0.05970), 1.4),
        (CROSSED, 3.15, (12.4419, 13.1668, 4.7303, 4.9863), (0.01276, -0.05625), -0.6357),
    ],
)
def test_johanssons_tanks_at_rest(parameters, volts, levels, zeros, rga):
    plant = load_plant("quadruple-tank", parameters)
    model = linearize(plant, steady_state(plant, {"v1": volts, "v2": volts}))
    assert [100 * model.operating_point[name] for name in plant.states] == approx(levels, abs=1e-4)
    assert model.zeros == approx(zeros, abs=1e-5)
    assert model.relative_gains[0, 0] == approx(rga, abs=1e-4)


@pytest.mark.parametrize(
    ("level", "volts", "tau", "gain"),
    [(10, 7.56128, 12.43810, 2.64505), (15, 9.26064, 15.2335, 3.23952)],
)
def test_quansers_tanks(level, volts, tau, gain):
    area, alpha, pump = pi / 4 * 0.04445**2, pi / 4 * 0.0047625**2 * sqrt(2 * 9.81), 3.3e-6
    plant = load_plant("series-tanks", {"A1": area, "A2": area, "alpha1": alpha, "alpha2": alpha})
    model = linearize(plant, steady_state(plant, {"h1": f"{level} cm"}))
    assert model.operating_point["F_in"] / pump == approx(volts, abs=1e-5)
    assert [100 * pump * pair.gain for pair in model.pairs] == approx([gain, gain], abs=1e-5)
    assert model.pair("F_in", "h2").time_constants == approx([tau, tau], abs=1e-4)


@pytest.mark.parametrize(
    ("coolant", "expected"),
    [
        (290, [(312.6562, 0.951941, [-1.0918, -2.1508])]),
        (
            300,
            [
                (324.4754, 0.877253, [-1.0489 + 0.5388j, -1.0489 - 0.5388j]),
                (350.0055, 0.499918, [-0.4542, 2.8344]),
                (369.7049, 0.208761, [1.3573 + 1.5402j, 1.3573 - 1.5402j]),
            ],
        ),
        (305, [(378.0652, 0.135196, [0.2934 + 3.4219j, 0.2934 - 3.4219j])]),
    ],
)
def test_seborgs_reactor(coolant, expected):
    plant = load_plant("jacketed-cstr")
    found = sorted(steady_states(plant, {"T_c": coolant}), key=lambda point: point["T"])
    for point, (temperature, concentration, poles) in zip(found, expected, strict=True):
        assert point["T"] == approx(temperature, abs=1e-4)
        assert point["c"] / 1000 == approx(concentration, abs=1e-6)
        assert 60 * linearize(plant, point).poles == approx(poles, abs=2e-4)


def test_seborgs_reactor_has_a_limit_cycle():
    time = np.arange(0, 2400, 0.05)
    start = {"c": 135, "T": 380, "T_c": 305}
    late = simulate(load_plant("jacketed-cstr"), time, {}, start)["T"][time > 1800]
    assert (late.min(), late.max()) == approx((362.45, 405.45), abs=0.02)
    rises = np.flatnonzero((late[:-1] < 390) & (late[1:] >= 390))
    assert np.diff(rises).mean() * 0.05 / 60 == approx(2.193, abs=1e-3)


def test_skogestads_column_a():
    model = linearize(load_plant("distillation-column", {"trays": 39, "feed_tray": 20}))
    assert [model.operating_point[name] for name in ("x_D", "x_B")] == approx(
        [0.99, 0.01], abs=1e-6
    )
    per_kmol_a_minute = np.multiply(gains(model, ["reflux", "boilup"]), 100 * 1000 / 60)
    assert per_kmol_a_minute == approx([87.540, -86.176, 108.460, -109.824], abs=2e-3)
    assert np.linalg.cond(per_kmol_a_minute.reshape(2, 2)) == approx(145.5, abs=0.1)
    assert -1 / model.poles[:3].real / 60 == approx([193.97, 12.05, 3.51], abs=0.01)
    assert model.relative_gains[0, 0] == approx(35.94, abs=0.01)
    for pair in model.pairs:
        column, row = model.inputs.index(pair.input), model.outputs.index(pair.output)
        for s in 1j * np.geomspace(1e-6, 1e-1, 4):
            direct = model.system.at(s)[row, column]
            assert np.polyval(pair.num, s) / np.polyval(pair.den, s) == approx(direct, 1e-5, 1e-12)


def test_the_tclab_packages_simulator():
    model = linearize(load_plant("tclab"))
    assert gains(model) == approx([0.59940, 0.04995, 0.09990, 0.29970], abs=1e-5)
    assert -1 / model.poles.real == approx([140, 140, 20, 14.286], abs=1e-3)


APMONITOR = {"T_amb": 23, "emissivity": 0.9, "alpha1": 0.01, "alpha2": 0.0075}


@pytest.mark.parametrize(
    ("power", "temperature", "gain", "tau"),
    [(0, 23, 0.54460, 108.920), (50, 48.9752, 0.49536, 99.072), (100, 72.6334, 0.45194, 90.387)],
)
def test_apmonitors_single_heater(power, temperature, gain, tau):
    plant = load_plant("tclab", APMONITOR | {"area": 12e-4, "UA": 0.012, "area12": 0, "UA12": 0})
    model = linearize(plant.measuring(["H1"]), steady_state(plant, {"Q1": power}))
    assert model.operating_point["H1"] == approx(temperature, abs=1e-4)
    assert (model.pair().gain, *model.pair().time_constants) == approx((gain, tau), rel=2e-5)


def test_apmonitors_two_heaters():
    plant = load_plant("tclab", APMONITOR | {"UA": 0.01, "UA12": 0.002})
    model = linearize(plant.measuring(["H1", "H2"]), steady_state(plant, {"Q1": 50}))
    assert [model.operating_point[name] for name in model.outputs] == approx([49.6819, 27.63], 1e-5)
    assert gains(model) == approx([0.50816, 0.06352, 0.09184, 0.41330], abs=1e-5)
    assert model.pair().time_constants == approx([124.075, 87.768], abs=1e-3)
