"""The studies on Pyomo models, shortened."""

import numpy as np
import pytest

from case_studies import cstr, evaporator, quadruple_tank
from case_studies.side_by_side import report


def check_guarantees_and_benefit(results, steps):
    for run in results["adaptive"], results["no learning"]:
        assert (run.error, run.steps, run.broken_limits) == (None, steps, {})
        assert run.parameters_kept and set(run.statuses) == {"optimal"}
    assert results["adaptive"].total_cost < results["no learning"].total_cost
    assert results["adaptive"].parameter_set_size < 0.2 and results["no learning"].parameter_set_size == 1


@pytest.mark.parametrize("minimum_phase", [True, False])
def test_the_tanks_learn_their_splits_and_reach_the_first_setpoint(minimum_phase):
    results = quadruple_tank.study(minimum_phase, steps=30)
    check_guarantees_and_benefit(results, 30)
    assert results["adaptive"].states[-1, :2] == pytest.approx([13, 12], abs=0.3)


def test_the_reactor_is_held_while_it_fouls(tmp_path, capsys):
    results = cstr.study(steps=30)
    check_guarantees_and_benefit(results, 30)
    run = results["adaptive"]
    assert np.abs(np.linalg.eigvals(run.case.plant.transition(run.true_parameters[0])[:, :2])).max() > 1
    assert np.abs(run.signal("T") - 350).max() < 1
    assert run.estimates[-1] == pytest.approx(run.true_parameters[-1], rel=0.02)
    report(results, cstr.SIGNALS, tmp_path / "cstr.png")
    assert f"{run.total_cost:.4g}, keeps its limits" in capsys.readouterr().out
    assert (tmp_path / "cstr.png").read_bytes().startswith(b"\x89PNG")


def test_the_evaporator_stops_short_of_its_specification():
    results = evaporator.study(steps=45)
    check_guarantees_and_benefit(results, 45)
    assert 24 < results["adaptive"].signal("X2")[-1] < 24.7
