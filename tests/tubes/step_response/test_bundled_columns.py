"""The bundled transfer matrices reach their targets without breaking a limit."""

from dataclasses import replace
from functools import cache

import pytest

from ampc_pyomo import load_case, simulate
from tests.support import assert_safe, with_settings

SHELL_TESTS = [
    ((0, 0, 0, 0, 0), (0.5, 0.5)),
    ((-1, -1, -1, 1, 1), (-0.5, -0.5)),
    ((1, -1, 1, 1, 1), (-0.5, -0.5)),
    ((1, 1, 1, 1, 1), (0.5, -0.5)),
    ((-1, 1, 0, 0, 0), (-0.5, -0.5)),
]


@cache
def run(name):
    return simulate(load_case(name))


def before(result, name, step):
    return result.signal(name)[step - 10 : step].mean()


def test_one_loop_with_uncertain_dead_time_comes_near_its_limit():
    assert_safe(result := run("dead_time"))
    assert result.states_kept
    assert min(before(result, "y", 70), before(result, "y", 190)) > 0.9
    assert before(result, "y", 120) == pytest.approx(-0.5, abs=0.03)


def test_the_column_reaches_both_setpoints_before_and_after_a_feed_change():
    assert_safe(result := run("wood_berry"))
    for step in (120, 240):
        assert (before(result, "top", step), before(result, "bottom", step)) == pytest.approx((0.8, 0.5), abs=0.01)


def test_the_column_comes_near_its_purity_limits_where_dmc_breaks_them():
    assert_safe(result := run("wood_berry_on_limits"))
    assert min(before(result, "top", 50), before(result, "top", 150)) > 0.94
    assert before(result, "bottom", 100) > 0.54
    dmc = simulate(with_settings(result.case, method="nominal"))
    assert dmc.max_violation > 0.1
    assert result.total_cost < dmc.total_cost


def test_the_fractionator_rejects_its_loads_on_five_plants():
    case, total = load_case("shell"), 0.0
    controller = case.controller()
    for errors, loads in SHELL_TESTS:
        schedule = {5: dict(zip(case.plant.loads, loads, strict=True))}
        test = replace(case, simulation=replace(case.simulation, true_parameters=errors, loads=schedule))
        result = simulate(test, controller)
        assert (result.error, result.max_violation, result.parameters_kept) == (None, 0, True)
        assert max(abs(before(result, name, 150)) for name in case.plant.outputs[:2]) < 0.005
        total += result.total_cost
    assert total < 10
