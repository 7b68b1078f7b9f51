import json
import subprocess
import sys
from pathlib import Path

import pytest

import rig
from tests.rigs import tank_text

HOLD = [{"setpoint": {"level_control": 22}, "for": 5}]


def test_the_demo_agrees_with_theory_and_writes_its_report(cli):
    result = cli("demo", "--json").json
    [pair] = result["pairs"]
    assert pair["verdict"] == "agrees"
    assert (pair["predicted"]["gain"], pair["predicted"]["tau"]) == pytest.approx(
        (40 / 3, 120), rel=0.002
    )
    assert Path(result["report"]).parent == Path(result["folder"]) == next(Path("runs").iterdir())


def test_init_lists_copies_and_never_overwrites(cli):
    assert {"bench-tank", "tclab", "manometer"} <= cli("init", "--json").json["examples"].keys()
    assert "rig run 'my lab/bench-tank.yaml' step" in cli("init", "bench-tank", "my lab").out
    Path("my lab/bench-tank.yaml").write_text("mine")
    assert cli("init", "bench-tank", "my lab").code == 2
    assert Path("my lab/bench-tank.yaml").read_text() == "mine"
    assert "Did you mean 'bench-tank'" in cli("init", "benchtank").err


def test_a_run_only_records_and_prints_one_json_object(cli):
    Path("rig.yaml").write_text(tank_text(HOLD))
    outcome = cli("run", "rig.yaml", "test", "--virtual", "--seed", 3, "--out", "run", "--json")
    assert outcome.json == {"folder": "run", **json.loads(Path("run/run.json").read_text())}
    assert (outcome.code, outcome.json["seed"], Path("run/report.html").exists()) == (0, 3, False)


def test_a_trip_exits_with_4_and_says_why(cli):
    Path("rig.yaml").write_text(tank_text([{"set": {"pump": 6}, "for": 600}]))
    outcome = cli("run", "rig.yaml", "test", "--virtual")
    assert (outcome.code, "TRIPPED: 'level' is 36" in outcome.err) == (4, True)


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("run rig.yaml stp --virtual", 2, "Did you mean 'step'"),
        ("run rig.yaml --virtual", 2, "step, setpoint, sine"),
        ("run rog.yaml step", 2, "Did you mean 'rig.yaml'"),
        ("run . step", 2, "is a folder"),
        ("run rig.yaml step --speed 10", 2, "--virtual"),
        ("run rig.yaml step --virtual --speed 0", 2, "0.1 or more"),
        ("run rig.yaml step --virtual --web-port 8000", 2, "Add --web"),
        ("run rig.yaml step --virtual --out rig.yaml", 2, "already there"),
        ("run rig.yaml step --virtual --out rig.yaml/run", 2, "rig.yaml/run"),
        ("run rig.yaml step --virtual --controller mine.py", 2, "my_pid.py:MyPid"),
        ("run rig.yaml step --bogus", 2, "--bogus"),
        ("stop rog.yaml", 2, "NOTHING WAS STOPPED"),
        ("log rig.yaml --virtual --for soon", 2, "not a number"),
        ("run rig.yaml step", 3, "no-such-port"),
        ("log rig.yaml", 3, "no-such-port"),
        ("stop rig.yaml", 3, "NOT CONFIRMED SAFE"),
    ],
)
def test_expected_failures_have_a_code_a_cause_and_a_next_step(
    cli, tmp_path, arguments, code, words
):
    Path("rig.yaml").write_text(tank_text(devices={"io": {"port": str(tmp_path / "no-such-port")}}))
    outcome = cli(*arguments.split(), "--json")
    assert (outcome.code, outcome.json["exit_code"]) == (code, code)
    assert words in outcome.err
    assert outcome.json["hint"]
    assert not Path("runs").exists()


def test_an_own_controller_is_loaded_only_when_it_is_named(cli):
    Path("mine.py").write_text(
        "open('loaded', 'w').close()\n"
        "class Mine:\n"
        "    def update(self, setpoint, measurement, dt):\n"
        "        print('debugging')\n"
        "        return 1.2\n"
    )
    Path("rig.yaml").write_text(tank_text(HOLD))
    named = cli("run", "rig.yaml", "test", "--virtual", "--controller", "mine.py:Mine", "--json")
    Path("loaded").unlink()
    assert set(rig.load_run(named.json["folder"])["pump"]) == {1.2}
    cli("compare", named.json["folder"])
    assert not Path("loaded").exists()


def test_an_output_that_cannot_be_read_back_runs_with_a_loud_warning(cli):
    Path("rig.yaml").write_text(tank_text(HOLD, actuators={"pump": {"read_back": False}}))
    outcome = cli("run", "rig.yaml", "test", "--virtual")
    assert (outcome.code, "NOT CONFIRMED SAFE: 'pump'" in outcome.err) == (0, True)


def test_check_finds_a_limit_that_cannot_act_and_a_start_in_the_wrong_unit(cli):
    Path("rig.yaml").write_text(tank_text(limits=[{"signal": "level", "above": "36 m"}]))
    [warning] = cli("check", "rig.yaml", "--offline", "--json").json["warnings"]
    assert "above 3600 can never act" in warning
    Path("rig.yaml").write_text(tank_text(virtual={"start": {"h": 20}}))
    assert "h = 20 m" in cli("check", "rig.yaml", "--offline").err


def test_help_loads_no_heavy_library():
    script = "import sys; from rig.cli.main import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"numpy", "pydantic", "pint", "matplotlib", "pymodbus"}.isdisjoint(loaded)
