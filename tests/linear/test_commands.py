"""`rig plants` and `rig linearize`."""

import numpy as np
import pytest
from pytest import approx

from tests.support import CONFIGS

TANK = CONFIGS / "bench-tank.yaml"


def point(cli, source, *fixed):
    options = [part for each in fixed for part in ("--at", each)]
    return cli("linearize", source, *options, "--json").json["operating_point"]


def test_the_json_of_a_gravity_tank(cli):
    options = ("--set", "A=200 cm^2", "--set", "alpha=1e-4", "--at", "h=25 cm", "--json")
    found = cli("linearize", "gravity-tank", *options).json
    assert found["operating_point"] == approx({"h": 0.25, "F_in": 5e-5, "valve": 1})
    assert (found["states"], found["inputs"], found["outputs"]) == (["h"], ["F_in", "valve"], ["h"])
    assert np.hstack([found[name] for name in "ABCD"])[0] == approx([-0.005, 50, -0.0025, 1, 0, 0])
    assert (found["poles"], found["stable"]) == ([[approx(-0.005), 0]], True)
    expected = {"input": "F_in", "output": "h", "gain": approx(1e4), "delay": 0}
    expected |= {"num": approx([1e4]), "den": approx([200, 1])}
    assert {key: found["pairs"][0][key] for key in expected} == expected


def test_each_fixed_state_frees_the_first_input_that_is_not_fixed(cli):
    assert point(cli, "gravity-tank", "h=0.05", "F_in=5e-5")["valve"] == approx(2, rel=1e-4)
    both = point(cli, "coupled-tanks", "h1=0.25", "h2=0.16")
    assert (both["F1"], both["F2"]) == approx((1.6e-4 * 0.3, 1.3e-4 * 0.4 - 1.6e-4 * 0.3))
    heater = point(cli, "level-heater", "h=0.3", "T=30")
    assert (heater["h"], heater["Q"], heater["F_in"]) == approx((0.3, 418.4, 1e-5))
    assert point(cli, "quadruple-tank", "y1=5")["h1"] == approx(0.1)


def test_at_replaces_the_rig_files_own_point(cli):
    assert point(cli, TANK)["h"] == approx(0.2)
    assert point(cli, TANK, "F_in=1.118e-5") == approx({"h": 0.01, "F_in": 1.118e-5, "valve": 1})
    assert point(cli, TANK, "level=25") == approx({"h": 0.25, "F_in": 5.59e-5, "valve": 1})
    assert point(cli, TANK, "valve=2")["h"] == approx(0.2)


def test_a_rig_is_also_given_in_its_channels_units(cli):
    (pair,) = cli("linearize", TANK, "--json").json["channels"]["pairs"]
    assert (pair["input"], pair["output"], pair["gain"]) == ("pump", "level", approx(13.33, 1e-3))


def test_all_steady_states_are_listed_with_their_stability(cli):
    found = cli("linearize", "jacketed-cstr", "--json").json["steady_states"]
    by_temperature = {round(each["operating_point"]["T"]): each["stable"] for each in found}
    assert by_temperature == {324: True, 350: False, 370: False}
    assert "There are 3 steady states" in cli("linearize", "jacketed-cstr").out


def test_a_point_that_no_real_plant_reaches_comes_with_a_warning(cli):
    assert "above its bound of height" in cli("linearize", "gravity-tank", "--at", "h=2").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("pumped-tank --at F_in=1e-4", "h integrates"),
        ("gravity-tank --at valve=0", "no steady state"),
        ("linear-tank --at h=0.1 --at F_in=1", "no steady state"),
        ("gravity-tank --at h=0", "cannot be linearized at h = 0 m"),
        ("gravity-tank --at h=-1", "at least 0"),
        ("gravity-tank --at h=nan", "not a number"),
        ("gravity-tank --at h=1kg", "cannot be converted"),
        ("gravity-tank --at A=1", "--set"),
        ("gravity-tank --set h=1", "--at"),
        ("gravity-tank --set A=0", "divide by zero"),
        ("gravity-tank --input Fin", "Did you mean 'F_in'"),
        ("gravity-tank --response stp", "Did you mean 'step'"),
        ("gravity-tank --tolerance 150", "like 0.05"),
        ("gravity-tank --plots p --format bmp", ".png"),
        ("pumped-tank --validity", "no largest step"),
        ("gravity-tnk", "Did you mean 'gravity-tank'"),
        ("missing.yaml", "no file"),
    ],
)
def test_clear_refusals(cli, arguments, message):
    outcome = cli("linearize", *arguments.split())
    assert outcome.code == 2
    assert message in outcome.err


def test_the_whole_analysis_in_the_terminal(cli, tmp_path):
    options = (
        "--explain",
        "--latex",
        "work.tex",
        "--validity",
        "--plots",
        "out",
        "--format",
        "svg",
    )
    outcome = cli("linearize", TANK, "--input", "pump", "--size", "0.15", *options)
    for text in ("Taylor expansion", "= 120 s", "13.33 cm/(L/min)", "+0.667 L/min", "at most 2.4"):
        assert text in outcome.out
    names = {path.stem for path in (tmp_path / "out").glob("*.svg")}
    assert names == {"step", "bode", "nyquist", "pole-zero", "validity"}
    assert r"\end{document}" in (tmp_path / "work.tex").read_text("utf-8")


def test_degrees_of_freedom(cli):
    listed = {plant["name"]: plant for plant in cli("plants", "--json").json["plants"]}
    assert len(listed) == 22
    assert listed["stirred-heater"]["degrees_of_freedom"] == {
        "count": 3,
        "manipulated": ["Q"],
        "disturbances": ["T_in", "F"],
        "controlled": ["T"],
        "actuation": "square",
    }
    assert "overactuated" in cli("plants", "pumped-tank").out
    assert "A3*h3' = alpha2*sqrt(h2)" in cli("plants", "series-tanks", "--set", "n=3").out
    assert all(name in cli("plants").out for name in ("tclab", "underactuated"))
