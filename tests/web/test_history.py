import numpy as np
import pytest

from rig.web.history import History
from tests.rigs import linear_rig, tank


def test_the_prediction_is_the_linear_models_closed_form(play):
    run = play(tank([{"set": {"pump": 3.6}, "for": 300}], virtual={"noise": {"level": 0}}))
    columns = History(run.folder).columns(None)
    expected = 20 + 0.6 * 40 / 3 * (1 - np.exp(-run.time / 120))
    assert columns["level.linear"] == pytest.approx(expected, abs=0.005)
    assert columns["level"][-1] > expected[-1] + 0.1


def test_the_prediction_has_the_dead_time_and_can_integrate(play):
    inputs = {"u": {"default": 0, "delay": 2}}
    run = play(linear_rig(["y' = u/4"], {}, [{"set": {"u": 1}, "for": 10}], inputs=inputs))
    expected = np.maximum(run.time - 2, 0) / 4
    assert History(run.folder).columns(None)["y.linear"] == pytest.approx(expected, abs=1e-6)


def test_a_long_run_is_thinned_without_losing_its_start_a_spike_or_a_gap(play):
    run = play(tank([{"set": {"pump": 3}, "for": 1}]))
    history = History(run.folder)
    levels = np.full(45_000, "20", dtype=object)
    levels[777], levels[9000:10_000] = "31", ""
    with (run.folder / "samples.csv").open("a") as file:
        file.writelines(f"{1 + row / 2},{level},3,,,,\n" for row, level in enumerate(levels))
        file.write("22501,2")
    whole = history.columns(None)
    assert len(whole["time"]) <= 1200
    assert (whole["time"][0], whole["time"][-1]) == (0, 22500.5)
    assert {31, None} <= set(whole["level"])
    assert history.columns(10)["time"] == [22490.5 + row / 2 for row in range(21)]
