"""Linear models against python-control, SciPy and closed forms."""

import math
import re

import control
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser
from pytest import approx
from scipy import signal

from rig.errors import InputError
from rig.linear import TransferFunction, linearize, response, validity
from rig.linear.derivation import as_latex, derive
from rig.linear.state_space import StateSpace
from rig.plants import define, load_plant, plant_names, steady_state


@pytest.mark.parametrize("name", plant_names())
def test_python_controls_own_linearization_agrees(name):
    """It takes differences of a fixed size, so it is given variables that are about 1."""
    plant = load_plant(name)
    model = linearize(plant)
    states, inputs, parameters = plant.arguments(model.operating_point)
    across, into = (
        np.array([plant.size(key) for key in keys]) for keys in (plant.states, plant.inputs)
    )

    def scaled(function, divisor):
        return lambda t, x, u, _: function(list(x * across), list(u * into), parameters) / divisor

    system = control.nlsys(
        scaled(plant.compiled.rates, across),
        scaled(plant.compiled.readings, np.ones(1)),
        states=len(states),
        inputs=len(inputs),
        outputs=len(plant.outputs),
    )
    theirs = control.linearize(system, states / across, inputs / into, eps=1e-8)
    ours = np.block([[model.A, model.B], [model.C, model.D]]) * np.append(across, into)
    ours[: len(states)] /= across[:, None]
    expected = np.block([[theirs.A, theirs.B], [theirs.C, theirs.D]])
    assert ours == approx(expected, rel=1e-4, abs=1e-7)
    assert abs(system.dynamics(0, states / across, inputs / into)).max() < 1e-9


@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans())
def test_zeros_agree_with_python_control(seed, width, direct):
    random = np.random.default_rng(seed)
    a, b, c, d = (
        random.normal(size=shape) for shape in ((5, 5), (5, width), (width, 5), (width,) * 2)
    )
    theirs = control.ss(a, b, c, d * direct).zeros()
    ours = StateSpace(a, b, c, d * direct).zeros()
    assert np.poly(ours) == approx(np.poly(theirs[abs(theirs) < 1e6]), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    "name", ["series-tanks", "manometer", "tclab", "level-cstr", "steam-heater"]
)
def test_responses_on_uneven_times_agree_with_scipy(name):
    model = linearize(load_plant(name))
    random = np.random.default_rng(1)
    spacing = 0.01 if name == "manometer" else 1.0
    rows = np.append(0, np.sort(random.choice(np.arange(1, 600), 80, replace=False)))
    levels = random.normal(size=(len(rows), len(model.inputs))) / abs(model.B).max(axis=0)
    grid = np.arange(600)
    held = levels[np.searchsorted(rows, grid, "right") - 1]
    outputs = signal.lsim(model.to_scipy(pade=0), held, grid * spacing, interp=False)[1]
    inputs = {u: model.operating_point[u] + levels[:, j] for j, u in enumerate(model.inputs)}
    for index, (output, values) in enumerate(model.respond(rows * spacing, inputs).items()):
        late = np.maximum(rows - round(model.delays[output] / spacing), 0)
        assert values - model.operating_point[output] == approx(outputs[late, index], 1e-5, 1e-6)


def test_exports_never_drop_dead_time_silently():
    model = linearize(load_plant("steam-heater"))
    with pytest.raises(InputError, match="pade=3"):
        model.to_control()
    exported = model.to_control(pade=4)["T_pipe", "T_steam"]
    assert exported(0.1j) == approx(model.pair("T_steam", "T_pipe").frequency_response(0.1), 1e-6)
    delayed = linearize(load_plant("first-order", {"delay": 2})).to_control(pade=2)
    assert delayed(1j) == approx(control.tf(*control.pade(2, 2))(1j) / (1 + 10j))


@pytest.mark.parametrize(
    ("num", "lags", "delay", "expected"),
    [([-0.1, 1], [5, 3, 0.5], 0, (6.5, 2.1)), ([-1, 1], [12, 3, 0.2, 0.05], 1, (13.5, 3.75))],
)
def test_the_half_rule(num, lags, delay, expected):
    den = np.poly(-1 / np.array(lags)) * np.prod(lags)
    assert TransferFunction.from_coefficients(num, den, delay).reduced() == approx((1, *expected))


def test_the_phase_of_a_second_order_lag_keeps_its_quadrant():
    pair = linearize(load_plant("second-order")).pair()
    assert pair.phase([0.1, 1000]) == approx([-90, -180], abs=0.01)


@pytest.mark.parametrize(
    ("name", "at"),
    [
        ("gravity-tank", {"h": 0}),
        ("gravity-tank", {"F_in": 0}),
        ("series-tanks", {"F_in": 0}),
        ("quadruple-tank", {"v2": 0}),
        ("coupled-tanks", {"F1": 0, "F2": 5e-5}),
        ("steam-heater", {"F": 0}),
    ],
)
def test_points_that_cannot_be_linearized(name, at):
    plant = load_plant(name)
    with pytest.raises(InputError, match="cannot be linearized"):
        linearize(plant, steady_state(plant, at))


def test_a_corner_cannot_be_linearized():
    plant = define({"states": {"x": 1}, "inputs": {"u": 1}, "equations": ["x' = min(u, 1) - x"]})
    with pytest.raises(InputError, match="at u = 1"):
        linearize(plant)


def test_first_order_step_figures():
    found = response(load_plant("first-order", {"delay": 3}), size=1)
    reached = np.interp([13, 23, 33, 43], found.time, found.linear)
    assert reached == approx([0.632, 0.865, 0.950, 0.982], abs=5e-4)
    for metrics in found.metrics.values():
        assert metrics.rise_time == approx(10 * math.log(9), rel=1e-3)
        assert metrics.settling_time == approx(3 + 10 * math.log(50), rel=1e-3)
        assert (metrics.overshoot, metrics.peak_time, metrics.period) == (0, None, None)


@pytest.mark.parametrize("zeta", [0.02, 0.3, 0.6])
def test_second_order_step_figures(zeta):
    root = math.sqrt(1 - zeta**2)
    overshoot = math.exp(-math.pi * zeta / root)
    expected = (overshoot, overshoot**2, 20 * math.pi / root, 10 * math.pi / root)
    for found in response(load_plant("second-order", {"zeta": zeta, "gain": -2})).metrics.values():
        assert (found.overshoot, found.decay_ratio, found.period, found.peak_time) == approx(
            expected, 2e-3
        )


@pytest.mark.parametrize(
    ("kind", "curve"),
    [
        ("pulse", lambda t: np.exp(-np.maximum(t - 20, 0) / 10) - np.exp(-t / 10)),
        ("impulse", lambda t: 2 * np.exp(-t / 10)),
        ("ramp", lambda t: (t - 10 + 10 * np.exp(-t / 10)) / 20),
        (
            "sine",
            lambda t: ((np.exp(1j * np.pi * t / 10) - np.exp(-t / 10)) / (1 + 1j * np.pi)).imag,
        ),
    ],
)
def test_a_thermometer_follows_each_signal_as_the_textbook_says(kind, curve):
    found = response(load_plant("thermometer"), kind=kind, size=1, duration=20)
    after = found.time > 0.01
    for values in (found.linear, found.nonlinear):
        assert values[after] - 40 == approx(curve(found.time[after]), abs=1e-3)


@pytest.mark.parametrize(("step", "missed"), [(0.05, 0.0244), (0.5, 0.2)])
def test_how_far_a_gravity_tank_leaves_its_linear_model(step, missed):
    metrics = response(load_plant("gravity-tank"), size=step * 5e-5).metrics
    assert 1 - metrics["linear"].change / metrics["nonlinear"].change == approx(missed, abs=1e-4)


@pytest.mark.parametrize("tolerance", [0.002, 0.1])
def test_a_gravity_tanks_linear_range(tolerance):
    found = validity(load_plant("gravity-tank"), tolerance=tolerance)
    assert found.up.step / 5e-5 == approx(2 * tolerance / (1 - tolerance), rel=3e-3)
    assert found.down.step / 5e-5 == approx(-2 * tolerance / (1 + tolerance), rel=3e-3)
    assert len(found.levels) > 5
    for flow, level, gain, tau in found.levels:
        assert (gain, tau) == approx((2 * level / flow, 0.03 * level / flow))


def test_a_linear_plant_is_limited_only_by_its_bounds():
    found = validity(load_plant("mixing-tank"))
    assert (found.up.step, found.down.step, found.down.at_bound) == (math.inf, -100, True)


@pytest.mark.parametrize(
    "name", sorted(set(plant_names()) - {"distillation-column", "level-cstr", "tclab"})
)
def test_the_derived_formulas_give_the_numbers_beside_them(name):
    plant = load_plant(name)
    point = steady_state(plant)
    known = plant.values | {f"{key}_ss": value for key, value in point.items()}
    lines = [line.text.split(" = ") for line in derive(plant)[-1].lines if line.latex]
    formulas = [parts for parts in lines if len(parts) == 3]
    assert formulas
    for _, formula, number in formulas:
        value = eval(formula.replace("^", "**"), {"sqrt": math.sqrt, "exp": math.exp, **known})
        assert value == approx(float(number.split()[0]), rel=1e-3)


def test_the_derivation_of_a_gravity_tank():
    sections = derive(load_plant("gravity-tank"))
    formula = sections[-1].lines[1].text.split(" = ")[1]
    textbook = "2*A*sqrt(h_ss)/(valve_ss*alpha)"
    assert sympy.simplify(f"{formula} - {textbook}") == 0
    assert "dΔh/dt = -0.008333 * Δh + 66.67 * ΔF_in" in sections[3].lines[-1].text


def test_the_latex_can_be_typeset():
    plant = load_plant("steam-heater")
    document = as_latex("50% of a_b", derive(plant, output="T_pipe"))
    assert r"50\% of a\_b" in document
    assert document.isascii()
    for formula in re.findall(r"\\\[ (.*) \\\]", document):
        assert MathTextParser("path").parse(f"${formula}$").width > 0


def test_equations_that_double_at_each_line_do_not_hang_the_derivation():
    chain = [f"a{i + 1} = tanh(a{i}) + sin(a{i})/9" for i in range(60)]
    equations = ["a0 = u", *chain, "x' = a60 - x"]
    sections = derive(define({"states": {"x": 1}, "inputs": {"u": 1}, "equations": equations}))
    assert "too long" in sections[0].lines[-1].text
    assert sections[-1].lines[-1].text == "τ = 1 s"
