from dataclasses import replace

import numpy as np
import pytest
from matplotlib.path import Path as Outline

from ampc_pyomo.cases.case import load_case
from ampc_pyomo.errors import InfeasibleError, InputError
from ampc_pyomo.reports.summaries import judge_comparison
from ampc_pyomo.simulation.comparison import compare


@pytest.fixture(scope="module")
def paper():
    return compare(load_case("zhang_shi"), ["fleming"], regions=True)


def test_a_row_sets_the_cost_against_the_floor(paper):
    run, (row,) = paper.results["fleming"], paper.rows()
    cost = (run.states[:-1] ** 2).sum() + (run.inputs**2).sum()
    assert row["total_cost"] == pytest.approx(cost)
    assert row["performance_index"] == pytest.approx(cost / 20)
    assert row["excess_over_floor"] == pytest.approx(cost - 206.815, abs=1e-3)
    assert paper.to_frame().loc["fleming", "parameter_set_size"] == 1


def test_the_region_is_feasible_inside_and_not_just_outside(paper):
    controller, outline = paper.case.controller("fleming"), paper.regions["fleming"].outline
    assert len(outline) > 4
    for point in (outline + np.roll(outline, 1, axis=0)) / 2:
        assert np.isfinite(controller.solve(0.999 * point).objective)
        with pytest.raises(InfeasibleError):
            controller.solve(1.01 * point)


def test_the_tube_lies_around_the_true_next_state(paper):
    section, x = paper.regions["fleming"].tube[1], paper.results["fleming"].states[1]
    assert Outline(section).contains_point(x)
    assert not Outline(section).contains_point([8, 8])


def test_a_method_that_does_not_apply_gets_a_row_that_says_why():
    comparison = compare(load_case("lorenzen"), ["zhang_shi", "nominal", "adaptive"], steps=3)
    row = comparison.rows()[0]
    assert row["total_cost"] is None
    assert "disturbance" in row["reason"]
    assert judge_comparison(comparison).sections[0].rows[0] == ["zhang_shi", row["reason"]]
    nominal, adaptive = comparison.results.values()
    assert (nominal.scenario.disturbances == adaptive.scenario.disturbances).all()


def test_a_hopeless_start_fails_every_row():
    case = load_case("zhang_shi")
    comparison = compare(replace(case, simulation=replace(case.simulation, x0=[90, 90])), ["fleming"])
    assert set(comparison.reasons) == {"fleming", "floor"}
    assert not judge_comparison(comparison).passed


def test_an_interrupt_keeps_what_was_finished():
    def interrupt(method, done):
        if (method, done) == ("fleming", 2):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        compare(load_case("zhang_shi"), ["nominal", "fleming", "adaptive"], steps=3, on_progress=interrupt)
    rows = [(row["steps"], row["reason"]) for row in caught.value.result.rows()]
    assert rows == [(3, ""), (2, "interrupted"), (0, "interrupted")]


def test_an_unknown_method_is_refused_before_any_run():
    with pytest.raises(InputError, match="did you mean 'fleming'"):
        compare(load_case("zhang_shi"), ["nominal", "flemming"], on_progress=pytest.fail)
