"""`rig fit` and `rig export`, as a user meets them."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from openpyxl import load_workbook
from scipy.io import loadmat

import rig
from rig.config import parse_rig
from rig.records.record import read_record
from tests.fitting.records import noisy, prbs, response, save

TIME = np.arange(300.0)
STEP = 20.0 * (TIME >= 30)
RISE = response(TIME, STEP, 0.5, 40, 8)
NOISE = np.random.default_rng(5).normal(0, 0.03, len(TIME))
BENCH = """
devices:
  io: {protocol: modbus-tcp, host: 127.0.0.1}
sensors:
  temp: {device: io, table: input, address: 0, type: int16, scale: 0.01, unit: degC}
actuators:
  heater: {device: io, table: holding, address: 0, type: uint16, scale: 0.1, unit: "%", safe: 0}
model:
  plant: first-order
  parameters: {gain: 0.5, tau: 40, offset: 20}
  signals: {y: temp, u: heater}
experiments:
  later: [{set: {heater: 10}, for: 100}, {set: {heater: 30}, for: 200}]
  at_once: [{set: {heater: 30}, for: 200}]
virtual:
  noise: {temp: 0.02}
"""


def record(folder, experiment, extra=""):
    return rig.run_experiment(
        parse_rig(BENCH + extra), experiment, virtual=True, seed=1, out=folder
    )


def value(result, name):
    return result["parameters"][name]["value"]


def test_the_json_contract(cli):
    result = cli("fit", save("a.csv", time=TIME, pump=STEP, level=RISE + NOISE), "--json").json
    assert (result["model"], result["rows"], result["warnings"]) == ("fopdt", 300, [])
    assert result["rmse"] == pytest.approx(NOISE.std(), rel=0.02)
    assert result["fit_percent"] == pytest.approx(100 * (1 - NOISE.std() / RISE.std()), abs=0.1)
    for name, truth in (("gain", 0.5), ("tau", 40), ("delay", 8)):
        estimate = result["parameters"][name]
        assert 0.9 * truth < estimate["low"] < truth < estimate["high"] < 1.1 * truth


@pytest.mark.parametrize(
    ("values", "shown"), [(STEP, "two-point"), (prbs(np.random.default_rng(1), 300, 9), "phase")]
)
def test_the_summary_and_the_figure(cli, values, shown):
    path = save(
        "a.csv", t=TIME, u=values, **{"y $1 [cm]": response(TIME, values, 5, 20, 3) + NOISE}
    )
    done = cli("fit", path, "--model", "fopdt", "--plot", "fit.svg")
    assert "first order plus dead time" in done.out
    assert shown in done.out
    assert "y $1 [cm]" in Path("fit.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"u": STEP, "y": 0 * RISE + 21}, "never changes"),
        ({"u": 0 * STEP + 5, "y": RISE + NOISE}, "--input-before"),
        ({"u": STEP, "y": NOISE}, "does not respond"),
        (
            {"u": STEP, "y": noisy(np.random.default_rng(1), 0 * RISE, "correlated", 1)},
            "does not respond",
        ),
        ({"u": STEP, "y": response(TIME, STEP, 0.001, None) + NOISE}, "too short"),
        ({"u": 1.0 * (TIME > 296), "y": RISE + NOISE}, "too short"),
        ({"u": STEP[29:31], "y": NOISE[:2]}, "2 usable rows"),
        ({"u": STEP[:1], "y": NOISE[:1]}, "row"),
    ],
)
def test_what_the_data_cannot_support_is_refused(cli, columns, cause):
    path = save("a.csv", time=TIME[: len(columns["u"])], **columns)
    done = cli("fit", path, "--input", "u", "--output", "y", "--model", "fopdt")
    assert done.code == 2
    assert cause in done.err


@pytest.mark.parametrize(
    ("output", "warning"),
    [
        (response(TIME, STEP, 0.5, 300, 8) + NOISE, "too short"),
        (response(TIME, STEP, 0.5, 0.1) + NOISE, "Sample more often"),
        (response(TIME, STEP, 0.5, 15, zeta=0.3) + NOISE, "pattern"),
        (RISE + 80 * NOISE, "poor"),
        (np.minimum(RISE + NOISE, 7), "stops at 7"),
    ],
)
def test_a_doubtful_fit_says_why(cli, output, warning):
    path = save("a.csv", time=TIME, u=STEP, y=output)
    assert warning in " ".join(cli("fit", path, "--model", "fopdt", "--json").json["warnings"])


def test_a_record_with_no_input_has_no_gain(cli):
    path = save("a.csv", time=TIME, level=30 * np.exp(-TIME / 70) + 2 + NOISE)
    result = cli("fit", path, "--json").json
    assert result["parameters"]["gain"] is None
    assert (value(result, "tau"), value(result, "final")) == pytest.approx((70, 2), rel=0.02)


def test_unclear_columns_are_asked_for(cli):
    path = save("a.csv", time=TIME, first=np.sin(TIME / 9), other=RISE + NOISE)
    assert "--input" in cli("fit", path).err
    assert value(
        cli("fit", path, "--output", "other", "--input", "none", "--json").json, "tau"
    ) == pytest.approx(40, rel=0.02)


def test_the_input_before_may_carry_a_name_and_a_unit(cli):
    path = save(
        "a.csv", time=TIME[30:], **{"power [W]": STEP[30:] + 100, "temp": (RISE + NOISE)[30:]}
    )
    result = cli("fit", path, "--input-before", "power=0.1 kW", "--json").json
    assert value(result, "gain") == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("experiment", ["later", "at_once"])
def test_a_run_needs_no_options(cli, tmp_path, experiment):
    result = cli(
        "fit", record(tmp_path / "run", experiment, "  start: {y: 20}").folder, "--json"
    ).json
    assert (result["input"], result["output"]) == ("heater", "temp")
    assert (value(result, "gain"), value(result, "tau")) == pytest.approx((0.5, 40), rel=0.01)


def test_a_run_that_begins_warm_is_not_taken_for_a_step_from_cold(cli, tmp_path):
    done = cli("fit", record(tmp_path / "run", "at_once", "  start: {y: 30}").folder)
    assert done.code == 2
    assert "--input-before" in done.err


@pytest.fixture
def run(tmp_path):
    folder = record(tmp_path / "run", "later").folder
    rows = (folder / "samples.csv").read_text("utf-8").splitlines(keepends=True)
    rows[3] = "2,,10\n"
    (folder / "samples.csv").write_text("".join(rows), "utf-8")
    with (folder / "events.jsonl").open("a") as events:
        for message in ("=1+1", "bell\a" + "x" * 40_000):
            print(json.dumps({"time": 5, "kind": "note", "message": message}), file=events)
    return rig.load_run(folder)


@pytest.mark.parametrize("options", ["xlsx", "mat", "csv", "csv --decimal-comma"])
def test_an_export_reads_back_and_is_never_replaced(cli, run, options):
    command = ["export", run.folder, "--json", "--to", *options.split()]
    path = Path(cli(*command).json["file"])
    again = read_record(path)
    np.testing.assert_array_equal(again.time, run.time)
    np.testing.assert_array_equal(again.column("temp").values, run["temp"])
    assert again.column("temp").unit == "degC"
    before = path.read_bytes()
    assert cli(*command).code == 2
    assert path.read_bytes() == before


def test_other_programs_read_the_exports(cli, run):
    cli("export", run.folder, "--to", "csv", "--decimal-comma", "--out", "a.csv")
    cli("export", run.folder, "--to", "mat", "--out", "a.mat")
    frame = pandas.read_csv("a.csv", sep=";", decimal=",")
    np.testing.assert_allclose(frame["temp [degC]"], run["temp"])
    np.testing.assert_array_equal(loadmat("a.mat")["temp"], run["temp"][:, None])


def test_notes_stay_text_and_whole_in_a_workbook(cli, run):
    cli("export", run.folder, "--to", "xlsx", "--out", "a.xlsx")
    *_, formula, long = load_workbook("a.xlsx")["events"].rows
    assert (formula[2].value, formula[2].data_type) == ("=1+1", "s")
    assert "".join(cell.value for cell in long[2:]).count("x") == 40_000


def test_a_run_too_long_for_a_sheet_is_refused(cli, run):
    rows = "".join(f"{row},1,1\n" for row in range(2**20))
    (run.folder / "samples.csv").write_text("time [s],temp [degC],heater [%]\n" + rows)
    assert "--to csv" in cli("export", run.folder, "--to", "xlsx").err
    assert not list(run.folder.glob("*.xlsx"))
