import math

import pytest

from rig.api.comparing import compare
from rig.errors import InputError
from tests.comparison import measured
from tests.rigs import tank
from tests.support import outside_data

TRUE = {"parameters": {"A": "200 cm^2", "alpha": 1.0e-4}}


@pytest.fixture
def recorded(play):
    def run(*flows, seed=1, **virtual):
        steps = [{"set": {"pump": flow}, "for": 400} for flow in flows]
        return play(tank(steps, period=4, virtual=TRUE | virtual), seed=seed)

    return run


def test_fitted_parameters_hold_the_truth_and_validate(recorded):
    second = recorded(2, 3.2, seed=2, start={"h": "10 cm"})
    fit = compare(recorded(3, 2.4), fit=["A", "alpha"], validate=second).parameter_fit
    for name, truth in (("A", 200), ("alpha", 1e-4)):
        found = fit.parameters[name].estimate
        assert abs(found.value - truth) < 1.5 * found.margin < 0.01 * truth
    assert fit.inseparable == []
    assert fit.validation.rmse["level"] == pytest.approx(0.02, rel=0.2)


def test_validation_fails_on_another_bench(recorded):
    other = recorded(3, 2.4, parameters={})
    fit = compare(recorded(3, 2.4), fit=["A", "alpha"], validate=other).parameter_fit
    assert fit.validation.rmse["level"] > 1


def test_what_enters_only_as_a_product_cannot_be_told_apart(recorded):
    fit = compare(recorded(3, 2.4), fit=["A", "alpha", "valve", "height"]).parameter_fit
    assert sorted(fit.inseparable) == [["alpha", "valve"], ["height"]]
    assert math.isinf(fit.parameters["alpha"].estimate.high)
    assert fit.parameters["A"].estimate.margin < 2


def test_a_draining_tank_shows_only_the_ratio_of_its_parameters(recorded):
    drained = recorded(0)
    assert compare(drained, fit=["A", "alpha"]).parameter_fit.inseparable == [["A", "alpha"]]
    alone = compare(drained, fit="alpha").parameter_fit.parameters["alpha"]
    assert alone.estimate.value == pytest.approx(1e-4 * 150 / 200, rel=0.005)


def test_a_misspelt_parameter_gets_a_suggestion(recorded):
    with pytest.raises(InputError, match="Did you mean 'alpha'"):
        compare(recorded(3), fit="alfa")


def test_the_two_heater_log_fits_the_tclab_plant():
    result = measured.two_heaters(outside_data("real/tclab_two_heaters.txt"))
    assert len(result.pairs) == 4
    # A published fit of the same log leaves 1.60 and 0.78 K.
    errors = result.parameter_fit.estimation.rmse
    assert math.hypot(errors["T1"], errors["T2"]) < 0.6 * math.hypot(1.60, 0.78)
    assert errors["T2"] < 1.05 * 0.78


def test_the_cascaded_tanks_validate():
    fit = measured.cascaded_tanks(outside_data("real/cascaded_tanks_benchmark.csv")).parameter_fit
    assert fit.validation.rmse["level"] <= 0.30
