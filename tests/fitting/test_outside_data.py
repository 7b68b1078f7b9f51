"""Logs that others saved or measured, against the answers that came with them."""

import json

import pytest

from tests.support import outside_data

REFERENCES = [
    (
        "tclab_step.csv",
        "--input Q1 --output T1 --input-before 0",
        (0.7715, 151.6, 15.72),
        0.1721,
        0.1521,
    ),
    (
        "tclab_sine.csv",
        "--input Q1 --output T1 --input-before 0",
        (0.7476, 157.1, 15.29),
        0.3113,
        0.2471,
    ),
    ("labvolt_level_random.csv", "--input input --output output", (1744, 134.1, 0), 48.40, 48.40),
    (
        "cascaded_tanks_benchmark.csv",
        "--input uEst --output yEst --period 4",
        (4.678, 208.6, 34.83),
        0.5513,
        0.5252,
    ),
]


def values(result):
    return [result["parameters"][name]["value"] for name in ("gain", "tau", "delay")]


def test_one_step_test_saved_in_many_ways(cli):
    folder = outside_data("as-saved")
    for case in json.loads((folder / "expected.json").read_text())["cases"]:
        done = cli(
            "fit", folder / case["file"], *case["args"].split(), "--model", "fopdt", "--json"
        )
        if "message_names" in case:
            assert (done.code, case["message_names"] in done.err) == (2, True), case
            continue
        assert done.code == 0, (case, done.err)
        gain, tau, delay = values(done.json)
        assert (gain, tau) == pytest.approx((case["gain"], case["tau"]), rel=0.02), case
        assert delay == pytest.approx(case["delay"], abs=1.5), case
        assert bool(done.json["warnings"]) == case.get("warns", False), (
            case,
            done.json["warnings"],
        )


@pytest.mark.parametrize(("name", "options", "expected", "first", "second"), REFERENCES)
def test_reference_fits(cli, name, options, expected, first, second):
    command = ["fit", outside_data(f"real/{name}"), *options.split(), "--json", "--model"]
    result = cli(*command, "fopdt").json
    assert values(result) == pytest.approx(expected, rel=0.02, abs=0.01)
    assert result["rmse"] <= 1.001 * first
    assert not [warning for warning in result["warnings"] if "Left out" in warning]
    assert cli(*command, "sopdt").json["rmse"] <= 1.001 * second


def test_two_heaters_as_a_two_by_two_system(cli):
    result = cli("fit", outside_data("real/tclab_two_heaters.txt"), "--json").json
    gains = {
        (pair["input"][-1], pair["output"][-1]): pair["parameters"]["gain"]["value"]
        for pair in result["pairs"]
    }
    assert set(gains) == {("1", "1"), ("1", "2"), ("2", "1"), ("2", "2")}
    # Each heater warms both sensors, and its own the most.
    assert 1 > gains["1", "1"] > gains["1", "2"] > 0
    assert 1 > gains["2", "2"] > gains["2", "1"] > 0
    # The published fit of an energy balance leaves 1.60 and 0.78 K.
    assert max(pair["rmse"] for pair in result["pairs"]) < 0.78
