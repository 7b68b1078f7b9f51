"""Each plant's textbook gains and time constants, at random parameters and operating points."""

from math import exp, pi, sqrt

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from rig.linear import linearize
from rig.plants import load_plant, steady_state, steady_states


@pytest.fixture(params=range(3))
def draw(request):
    """A value within a factor of `spread` of a typical one."""
    random = np.random.default_rng(request.param)
    return lambda typical, spread=20: typical * spread ** random.uniform(-1, 1)


def model(name, at=None, **parameters):
    plant = load_plant(name, parameters)
    return linearize(plant, steady_state(plant, at))


def same(pair, num, den, delay=0):
    assert (pair.num, pair.den) == (approx(num, rel=1e-7, abs=0), approx(den, rel=1e-7, abs=0))
    assert pair.delay == approx(delay)


def test_pumped_tank(draw):
    A, F = draw(0.02), draw(1e-4)
    tank = model("pumped-tank", {"h": draw(0.3), "F_in": F, "F_out": F}, A=A)
    same(tank.pair("F_in"), [1 / A], [1, 0])
    same(tank.pair("F_out"), [-1 / A], [1, 0])
    assert tank.pair().gain is None
    assert not tank.stable


def test_linear_tank(draw):
    A, R = draw(0.02), draw(4000)
    same(model("linear-tank", {"h": draw(0.3)}, A=A, R=R).pair(), [R], [A * R, 1])


def test_gravity_tank(draw):
    A, alpha, h, valve = draw(0.02, 1000), draw(1e-4, 1000), draw(0.3), draw(1, 3)
    tank = model("gravity-tank", {"h": h, "valve": valve}, A=A, alpha=alpha)
    flow = valve * alpha * sqrt(h)
    assert tank.operating_point["F_in"] == approx(flow)
    same(tank.pair("F_in"), [2 * h / flow], [2 * A * h / flow, 1])
    same(tank.pair("valve"), [-2 * h / valve], [2 * A * h / flow, 1])
    by_flow = model("gravity-tank", {"F_in": flow, "valve": valve}, A=A, alpha=alpha)
    assert by_flow.operating_point["h"] == approx(h)


def test_series_tanks(draw):
    F, areas, alphas = draw(1e-4), [draw(0.02) for _ in range(4)], [draw(1e-4) for _ in range(4)]
    given = {f"A{i + 1}": areas[i] for i in range(4)}
    given |= {f"alpha{i + 1}": alphas[i] for i in range(4)}
    pair = model("series-tanks", {"F_in": F}, n=4, **given).pair("F_in", "h4")
    taus = [2 * A * F / alpha**2 for A, alpha in zip(areas, alphas, strict=True)]
    assert pair.time_constants == approx(sorted(taus, reverse=True))
    assert pair.gain == approx(2 * F / alphas[-1] ** 2)
    assert not pair.poles.imag.any()


def test_coupled_tanks(draw):
    A1, A2, alpha12, alpha2 = draw(0.02), draw(0.02), draw(1e-4), draw(1e-4)
    F1, F2 = draw(5e-5), draw(2e-5)
    at = {"F1": F1, "F2": F2}
    tanks = model("coupled-tanks", at, A1=A1, A2=A2, alpha12=alpha12, alpha2=alpha2)
    R1, R2 = 2 * F1 / alpha12**2, 2 * (F1 + F2) / alpha2**2
    tau1, tau2 = A1 * R1, A2 * R2
    den = [tau1 * tau2, tau1 + tau2 + A1 * R2, 1]
    same(tanks.pair("F1", "h1"), [R1 * tau2, R1 + R2], den)
    same(tanks.pair("F1", "h2"), [R2], den)
    same(tanks.pair("F2", "h1"), [R2], den)
    same(tanks.pair("F2", "h2"), [R2 * tau1, R2], den)


def test_quadruple_tank_has_its_zero_on_the_right_when_the_flows_cross(draw):
    gamma1, gamma2 = draw(0.45, 2), draw(0.45, 2)
    tanks = model("quadruple-tank", gamma1=gamma1, gamma2=gamma2)
    assert (tanks.zeros.real > 0).any() == (gamma1 + gamma2 < 1)
    assert tanks.relative_gains[0, 0] == approx(gamma1 * gamma2 / (gamma1 + gamma2 - 1), rel=1e-5)


def test_stirred_heater(draw):
    V, rho, cp, F, T_in, T = draw(0.01), draw(900, 2), draw(3000, 2), draw(1e-5), 15, draw(50, 2)
    heater = model("stirred-heater", {"T": T, "F": F, "T_in": T_in}, V=V, rho=rho, cp=cp)
    same(heater.pair("Q"), [1 / (F * rho * cp)], [V / F, 1])
    same(heater.pair("T_in"), [1], [V / F, 1])
    same(heater.pair("F"), [(T_in - T) / F], [V / F, 1])
    UA = draw(30)
    lossy = model("stirred-heater", {"F": F}, V=V, rho=rho, cp=cp, UA=UA)
    same(lossy.pair("Q"), [1 / (F * rho * cp + UA)], [V * rho * cp / (F * rho * cp + UA), 1])


def test_level_heater(draw):
    A, h, rho, cp, F, T = draw(0.01), draw(0.2), draw(900, 2), draw(3000), draw(1e-5), draw(50, 2)
    at = {"h": h, "T": T, "F_in": F, "F_out": F}
    heater = model("level-heater", at, A=A, rho=rho, cp=cp)
    same(heater.pair("Q", "T"), [1 / (F * rho * cp)], [A * h / F, 1])
    same(heater.pair("F_in", "T"), [(20 - T) / F], [A * h / F, 1])
    same(heater.pair("F_out", "T"), [0], [1])
    same(heater.pair("F_out", "h"), [-1 / A], [1, 0])


def test_steam_heater(draw):
    V, UA, F, length, area = draw(0.01), draw(50), draw(1e-5), draw(2), draw(1e-4)
    heater = model("steam-heater", {"F": F}, V=V, UA=UA, pipe_length=length, pipe_area=area)
    flow = F * 1000 * 4184
    den = [V * 1000 * 4184 / (UA + flow), 1]
    same(heater.pair("T_steam", "T"), [UA / (UA + flow)], den)
    same(heater.pair("T_in", "T_pipe"), [flow / (UA + flow)], den, delay=length * area / F)


def test_thermometer(draw):
    C, UA = draw(2), draw(0.2)
    same(model("thermometer", {"T": draw(30)}, C=C, UA=UA).pair(), [1], [C / UA, 1])


def test_climate_room(draw):
    given = {name: draw(5) for name in ("K_h", "K_steam", "K_heater", "tau_steam", "tau_heater")}
    room = model("climate-room", **given)
    same(room.pair("valve", "humidity"), [given["K_h"]], [given["tau_steam"], 1])
    same(room.pair("valve", "rise"), [given["K_steam"]], [given["tau_steam"], 1])
    same(room.pair("voltage", "rise"), [given["K_heater"]], [given["tau_heater"], 1])
    same(room.pair("voltage", "humidity"), [0], [1])
    assert not room.zeros.size


def test_mixing_tank(draw):
    V, F = draw(0.01), draw(1e-5)
    same(model("mixing-tank", {"F": F, "c": draw(10)}, V=V).pair("c_in"), [1], [V / F, 1])


def test_isothermal_cstr(draw):
    V, F, k, n, c_in = draw(0.01), draw(1e-4), draw(1e-3), draw(1.2, 2.5), draw(50)
    c = brentq(lambda c: F * (c_in - c) - V * k * c**n, 0, c_in, xtol=1e-20)
    reactor = model("isothermal-cstr", {"F": F, "c_in": c_in}, V=V, k=k, n=n)
    through = F + V * n * k * c ** (n - 1)
    same(reactor.pair("c_in"), [F / through], [V / through, 1])


def test_cstr_has_every_steady_state_that_a_scan_of_its_heat_balance_finds(draw):
    V, F, k0, Q = draw(0.1, 1.5), draw(1 / 600, 1.5), draw(1.2e9, 3), draw(25000, 1.3)

    def excess(T):
        k = k0 * np.exp(-8750 / T)
        return F * 239e3 * (350 - T) + 5e4 * V * k * 1000 * F / (F + V * k) - Q

    grid = np.linspace(100, 700, 3000)
    rows = np.flatnonzero(np.diff(np.sign(excess(grid))))
    found = steady_states(load_plant("cstr", {"V": V, "k0": k0}), {"F": F, "Q": Q})
    assert sorted(point["T"] for point in found) == approx(
        [brentq(excess, grid[row], grid[row + 1]) for row in rows]
    )


def test_level_cstr_is_the_cstr_with_a_volume_that_integrates(draw):
    V, F, T = draw(0.1, 1.8), draw(1e-3, 3), draw(340, 1.1)
    level = model("level-cstr", {"V": V, "T": T, "F_in": F, "F_out": F})
    fixed = model("cstr", {"T": T, "F": F}, V=V).pair("Q", "T")
    assert level.operating_point["c"] == approx(1000 * F / (F + V * 1.2e9 * exp(-8750 / T)))
    same(level.pair("Q", "T"), fixed.num, fixed.den)
    same(level.pair("F_in", "V"), [1], [1, 0])


def test_manometer(draw):
    L, D, rho, mu, g = draw(1), draw(0.005, 3), draw(1000), draw(1e-3), 9.80665
    pair = model("manometer", {"h": draw(0.1)}, L=L, D=D, rho=rho, mu=mu).pair("dp", "h")
    same(pair, [1 / (rho * g)], [L / (2 * g), 16 * mu * L / (rho * g * D**2), 1])
    assert sqrt(abs(pair.poles.prod())) == approx(sqrt(2 * g / L))


def test_generic_plants(draw):
    gain, tau, zeta, delay = -draw(2), draw(10), draw(0.7, 5), draw(2)
    first = model("first-order", gain=gain, tau=tau, delay=delay).pair()
    same(first, [gain], [tau, 1], delay)
    second = model("second-order", {"y": 3}, gain=gain, tau=tau, zeta=zeta, delay=delay).pair()
    same(second, [gain], [tau**2, 2 * zeta * tau, 1], delay)
    assert second.zeta == approx(zeta)
    same(model("integrator", {"y": 3}, gain=gain, delay=delay).pair(), [gain], [1, 0], delay)
    assert first.phase(1 / tau) == approx(-180 - 45 - delay / tau * 180 / pi)
