import pyomo.environ as pyo
import pytest

from case_studies import active_limits, own_model, zhang_shi


def test_the_papers_figures_and_table_are_made(tmp_path):
    runs = zhang_shi.study(tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 4
    assert (tmp_path / "zhang_shi_table.md").read_text(encoding="utf-8").count("| 1.0053") == 2
    assert all(run.max_violation == 0 and run.parameters_kept and run.steps == 21 for run in runs.values())


def test_tubes_keep_the_limit_and_learning_recovers_the_cost(tmp_path):
    runs, floor = active_limits.study(tmp_path / "limits.png")
    assert runs.pop("nominal").max_violation > 1
    assert all(run.max_violation == 0 and run.error is None for run in runs.values())
    given_up = runs.pop("fleming").total_cost - floor
    assert all(0 <= run.total_cost - floor < given_up / 2 for run in runs.values())


def test_two_blocks_solve_in_a_users_model():
    model = own_model.study()
    assert pyo.value(model.control.applied_input["u"]) == pytest.approx(0.8, abs=1e-5)
    assert pyo.value(model.bound.cost) == pytest.approx(36.305, rel=1e-3)
