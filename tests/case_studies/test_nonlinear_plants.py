"""The studies on nonlinear models."""

from dataclasses import replace

import numpy as np
import pytest

from ampc_pyomo import load_case, simulate
from case_studies import cstr, evaporator, quadruple_tank, semibatch
from case_studies.side_by_side import report, run_controllers
from tests.support import assert_safe


def settled(run, name, step):
    return run.signal(name)[step - 10 : step].mean()


@pytest.fixture(scope="module")
def van_de_vusse():
    case = load_case("van_de_vusse")
    return case, case.controller()


@pytest.mark.parametrize(
    ("truth", "least"),
    [((1, 1), 0.97), ((1.05, 0.9), 0.97), ((1.05, 1.1), 0.97), ((0.95, 1.1), 0.83), ((0.95, 0.9), 0.67)],
)
def test_van_de_vusse_gets_as_near_its_setpoints_as_the_plant_allows(van_de_vusse, truth, least):
    case, controller = van_de_vusse
    run = simulate(replace(case, simulation=replace(case.simulation, true_parameters=truth)), controller)
    assert_safe(run)
    assert run.states_kept and run.parameter_set_size < 0.01
    assert settled(run, "Cb", 50) == pytest.approx(0.6, abs=0.03)
    assert least <= settled(run, "Cb", 120) <= 1.03


@pytest.mark.parametrize("transfer", [cstr.FOULED, cstr.CLEAN])
def test_the_reactor_crosses_its_whole_range(transfer):
    run = simulate(cstr.reactor(transfer))
    assert_safe(run)
    ends = [*list(cstr.GRADES)[1:], run.steps]
    for end, grade in zip(ends, cstr.GRADES.values(), strict=True):
        assert np.abs(run.signal("T")[end - 5 : end] - grade).max() < 0.5


def test_nominal_nmpc_lets_the_fouled_reactor_run_away(tmp_path, capsys):
    results = run_controllers(cstr.reactor(cstr.FOULED), steps=30)
    assert results["no learning"].parameter_set_size == 1
    assert_safe(results["no learning"])
    assert simulate(results["nominal"].case, steps=90).max_violation > 10
    report(results, cstr.SIGNALS, tmp_path / "cstr.png")
    assert f"{results['adaptive'].total_cost:.4g}, keeps its limits" in capsys.readouterr().out
    assert (tmp_path / "cstr.png").read_bytes().startswith(b"\x89PNG")


def test_the_tanks_fill_to_just_below_their_rim():
    run = simulate(quadruple_tank.tanks(minimum_phase=True), steps=60)
    assert_safe(run)
    assert run.parameter_set_size < 0.05
    assert [settled(run, name, 60) for name in ("h[1]", "h[2]")] == pytest.approx([19.8, 18], abs=0.2)


def test_the_evaporator_stops_short_of_its_specification():
    run = simulate(evaporator.unit())
    assert_safe(run)
    assert run.states_kept and 24 < settled(run, "X2", 120) < 24.6


def test_the_batch_follows_its_recipe_while_it_learns_six_parameters():
    run = simulate(semibatch.batch())
    assert_safe(run)
    assert run.states_kept and len(run.case.plant.parameters) == 6 and run.parameter_set_size < 0.25
    assert np.abs(run.signal("T")[:-1] - [setpoint["T"] for setpoint in run.setpoints]).max() < 2
    assert run.signal("runaway").max() > 372 and run.signal("V")[-1] == pytest.approx(1.6, abs=0.005)
