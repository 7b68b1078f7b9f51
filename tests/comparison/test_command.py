"""`rig compare` on other people's logs."""

from pathlib import Path

import numpy as np
import pytest

from tests.comparison.measured import tclab_text
from tests.rigs import tank_text
from tests.support import outside_data


def write_log(header="time,pump,level", tau=120, rest=60, scales=(1, 1)):
    """A step of 0.06 L/min on the shipped tank, from its closed-form linear response."""
    time = np.arange(-rest, 800.0, 2)
    level = 20 + 0.8 * -np.expm1(-np.maximum(time, 0) / tau)
    level += np.random.default_rng(0).normal(0, 0.005, len(time))
    table = np.c_[time + rest, np.where(time < 0, 3, 3.06) * scales[0], level * scales[1]]
    np.savetxt("log.csv", table, "%.7g", ",", header=header, comments="")
    Path("rig.yaml").write_text(tank_text(), "utf-8")
    return "compare", "log.csv", "--rig", "rig.yaml"


def test_the_json_has_the_promised_shape(cli):
    (pair,) = cli(*write_log(), "--json").json["pairs"]
    assert (pair["input"], pair["output"], pair["verdict"]) == ("pump", "level", "agrees")
    assert pair["predicted"] == pytest.approx({"gain": 40 / 3, "tau": 120, "delay": 0}, rel=1e-3)
    assert pair["measured"]["tau"]["low"] < 120 < pair["measured"]["tau"]["high"]
    assert set(pair["measured"]) == {"gain", "tau", "delay"}
    assert set(pair["rmse"]) == {"linear", "nonlinear", "refitted"}
    assert not list(Path().glob("*.html"))


def test_agreement_can_be_required_at_any_tolerance(cli):
    command = (*write_log(tau=150), "--require-agreement")
    strict = cli(*command)
    assert strict.code == 1
    assert "parameter:A" in strict.out
    assert cli(*command, "--tolerance", 30).code == 0
    assert cli(*command[:-1]).code == 0


def test_columns_are_mapped_and_converted(cli):
    command = write_log("t [s],flow [mL/s],height [mm]", scales=(1000 / 60, 10))
    result = cli(*command, "--map", "pump=flow", "--map", "level=3", "--json").json
    assert result["pairs"][0]["measured"]["gain"]["value"] == pytest.approx(40 / 3, rel=0.01)


def test_a_step_in_the_first_row_needs_the_input_before(cli):
    command = (*write_log(rest=0), "--json")
    (unknown,) = cli(*command).json["pairs"]
    assert (unknown["verdict"], unknown["measured"]["gain"]["value"]) == ("inconclusive", None)
    assert "--input-before" in unknown["diagnosis"][0]["next_step"]
    assert cli(*command, "--input-before", 3).json["verdict"] == "agrees"


@pytest.mark.parametrize(
    ("header", "options", "said"),
    [
        ("time,u,y", [], "--map pump=C"),
        ("time,pump [%],level", [], "is in %"),
        ("time,u,level", ["--map", "u=pump"], "--map pump=u"),
        ("time,pump,level", ["--map", "level=9"], "9"),
        ("time,pump,level", ["--tolerance", "150"], "out of range"),
        ("time,pump,level", ["--validate", "log.csv"], "--fit"),
        ("time,pump,level", ["--out", "page.pdf"], ".html"),
    ],
)
def test_a_mistake_gets_a_next_step(cli, header, options, said):
    outcome = cli(*write_log(header), *options)
    assert outcome.code == 2
    assert said in outcome.err


def test_a_log_needs_a_rig_file_with_a_model(cli):
    command = write_log()
    assert "--rig" in cli(*command[:2]).err
    Path("rig.yaml").write_text(tank_text(model=None, virtual=None), "utf-8")
    assert "no 'model'" in cli(*command).err


@pytest.mark.parametrize(("delay", "verdict"), [(0, "differs"), (15, "agrees")])
def test_the_real_tclab_step_against_a_first_order_model(cli, delay, verdict):
    parameters = {"gain": 0.75, "tau": 150, "delay": delay}
    model = {"plant": "first-order", "parameters": parameters, "signals": {"u": "Q1", "y": "T1"}}
    Path("rig.yaml").write_text(tclab_text(model), "utf-8")
    log = outside_data("real/tclab_step.csv")
    (pair,) = cli("compare", log, "--rig", "rig.yaml", "--input-before", 0, "--json").json["pairs"]
    found = [pair["measured"][name]["value"] for name in parameters]
    assert found == pytest.approx([0.7715, 151.6, 15.72], rel=0.02)
    assert pair["verdict"] == verdict
    assert pair["rmse"]["nonlinear"] < 2
    assert delay or pair["causes"][0] in ("delay", "extra-lag")
