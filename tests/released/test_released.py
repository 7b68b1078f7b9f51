"""What users stored with a release must open in every later one. Never edit the files here."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import rig

HERE = Path(__file__).parent


def test_a_format_1_rig_file_still_runs(play):
    run = play(HERE / "format-1.yaml", "others")
    assert run.status == "completed"
    assert set(run["lamp"]) == {0, 1}


def test_a_format_1_run_folder_opens_whole():
    run = rig.load_run(HERE / "format-1")
    assert run.time.tolist() == list(range(0, 660, 2))
    assert run.time[np.isnan(run["level"])].tolist() == [300]
    assert (run.units["water"], set(run["water"]), set(run["pump"])) == ("°C", {19.5}, {3, 3.15})
    kinds = " ".join(event["kind"] for event in run.events)
    assert kinds == "safe step step fault interlock recovered interlock end safe"
    assert (run.status, run.info["seed"], run.config.name) == ("completed", 1, "Format 1")


def test_a_format_1_run_folder_is_still_compared_reported_and_exported(cli):
    shutil.copytree(HERE / "format-1", "run")
    [pair] = cli("compare", "run", "--json").json["pairs"]
    assert (pair["verdict"], pair["predicted"]["tau"]) == ("agrees", pytest.approx(120, rel=0.01))
    assert cli("export", "run", "--to", "xlsx").code == 0
