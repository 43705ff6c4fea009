import json
from copy import copy
from dataclasses import replace

import pyomo.environ as pyo
import pytest

from ampc_pyomo import Controller, InputError, Limits, load_case, simulate
from ampc_pyomo.fast_path.problem_solver import ProblemSolver
from ampc_pyomo.solvers.program import Outcome, Solution
from ampc_pyomo.verification import folder as outputs
from ampc_pyomo.verification import verify
from ampc_pyomo.verification.judge import judge
from ampc_pyomo.verification.sizes import typical_sizes
from ampc_pyomo.verification.summary import judge_verification


@pytest.fixture(autouse=True)
def _without_drawing(monkeypatch):
    """Drawing takes longer than these campaigns. The command's tests draw."""
    monkeypatch.setattr(outputs, "png", lambda _: b"")


def test_a_sound_controller_passes_every_kind_of_run_and_keeps_what_it_learned(tight, controller):
    learner = copy(controller)
    simulate(tight, learner)
    learned = learner.parameter_set.bounds
    found = verify(tight, learner, runs=13, jobs=1)
    assert found.passed
    assert found.certified
    assert len({(run.start, run.parameters, run.disturbance) for run in found.runs}) == 13
    assert found.runs[0].cost == pytest.approx(simulate(tight, copy(controller)).total_cost)
    assert found.counts()["steps"] == found.to_frame()["steps"].sum() == 13 * 6
    assert 0 <= found.summary()["least_margin"] < 0.05
    assert (learner.parameter_set.bounds == learned).all()


def test_drifting_parameters_are_kept_in_a_case_without_a_simulation(tight, controller):
    case = replace(tight, plant=replace(tight.plant, drift=[0.05]), simulation=None)
    found = verify(case, solver="daqp", runs=4, steps=8, jobs=1)
    assert found.passed
    assert "case" not in {run.start for run in found.runs}
    unaware = verify(case, controller, runs=3, steps=8, jobs=1)
    assert unaware.counts()["lost_parameters"] > 0


def test_nominal_fails_and_each_failure_replays(tight, controller, tmp_path):
    found = verify(tight, method="nominal", runs=6, jobs=1, out=tmp_path)
    assert not found.certified
    assert json.loads((tmp_path / "summary.json").read_text("utf-8"))["violation"] > 0
    assert any("no certificate" in caution for caution in judge_verification(found).cautions)
    for run in found.failures:
        assert run.replays_alone
        assert simulate(load_case(tmp_path / run.file)).max_violation == pytest.approx(run.max_violation)
    verify(tight, controller, runs=1, out=tmp_path)
    assert not list(tmp_path.glob("failures/*"))


@pytest.mark.parametrize(
    ("change", "fault", "response"),
    [
        ({"true_parameters": [0.6]}, "lost_parameters", "raise"),
        ({"disturbance": [0.3]}, "contradiction", "raise"),
        ({"disturbance": [0.3]}, "contradiction", "reset"),
    ],
)
def test_a_plant_outside_its_bounds_fails(tight, change, fault, response):
    settings = replace(tight.settings, on_contradiction=response)
    with pytest.warns(UserWarning, match="no limit is guaranteed"):
        case = replace(tight, settings=settings, simulation=replace(tight.simulation, **change))
    found = verify(case, solver="daqp", runs=2)
    assert [run.number for run in found.failures] == [0]
    assert fault in found.runs[0].faults
    assert [check.name for check in found.checks if not check.passed] == ["Simulation"]


def test_a_failure_that_needs_the_design_of_the_original_start_says_so(tight, tmp_path):
    """Only a later design covers the far start. Near the origin, the first one would be chosen."""
    plant = replace(tight.plant, A=[[0.95]], noise=None)
    case = replace(tight, plant=plant, limits=Limits({"level": (-30, 30), "flow": (-0.5, 0.5)}), simulation=None)
    later = Controller(plant, case.limits, case.settings, case.solvers("daqp"), start=[25])
    rough = replace(case, plant=replace(plant, disturbance=[0.04]))
    found = verify(rough, later, runs=4, steps=6, out=tmp_path)
    assert not all(run.replays_alone for run in found.failures)
    assert any("controller.json" in caution for caution in judge_verification(found).cautions)
    for run in found.failures:
        again = simulate(load_case(tmp_path / run.file), Controller.load(tmp_path / "controller.json"))
        assert judge(again, 0, ("", "", ""), typical_sizes(later)).faults == run.faults


def test_an_infeasible_start_and_an_empty_region_fail(tight):
    outside = replace(tight, simulation=replace(tight.simulation, x0=[5]))
    assert "lost_feasibility" in verify(outside, runs=1).runs[0].faults
    controller = tight.controller(solver="daqp")
    controller.model.never = pyo.Constraint(expr=controller.model.mpc.applied_input["flow"] >= 2)
    assert [check.name for check in verify(tight, controller).checks if not check.passed] == ["Start"]


def test_fallbacks_are_counted_and_a_crash_is_a_failure(tight, controller, monkeypatch):
    step = Controller.step

    def troubled(self, x, setpoint=None):
        with monkeypatch.context() as patch:
            if self._memory.step == 2:
                patch.setattr(ProblemSolver, "solve", lambda _: Solution(Outcome.TIME_LIMIT))
            if self._memory.step == 4:
                raise ZeroDivisionError("oops")
            return step(self, x, setpoint)

    monkeypatch.setattr(Controller, "step", troubled)
    found = verify(tight, controller, runs=2, steps=4)
    assert found.passed
    assert found.counts()["fallbacks"] == 2
    crashed = verify(tight, controller, runs=2)
    assert [run.faults for run in crashed.runs] == [{"error": "step 4: ZeroDivisionError: oops"}] * 2


def test_added_constraints_are_honoured_or_refused(tight, tmp_path):
    controller = tight.controller(solver="daqp")
    model = controller.model
    free = verify(tight, controller, runs=1, out=tmp_path)
    model.most = pyo.Param(initialize=0.1, mutable=True)
    model.cap = pyo.Constraint(expr=model.mpc.applied_input["flow"] <= model.most)
    assert verify(tight, controller, runs=8, out=tmp_path).runs[0].cost > 1.1 * free.runs[0].cost
    assert verify(tight, controller, runs=1, out=tmp_path).resumed == 1
    model.most = 0.2
    assert verify(tight, controller, runs=1, out=tmp_path).resumed == 0
    with pytest.raises(InputError, match="cannot be sent to workers"):
        verify(tight, controller, jobs=2)
    with pytest.raises(InputError, match="lacks the constraints cap"):
        verify(tight, Controller.load(tmp_path / "controller.json"))


def test_an_interrupted_campaign_resumes_past_a_torn_line(tight, controller, tmp_path):
    def interrupt(done):
        if done == 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        verify(tight, controller, runs=10, jobs=1, out=tmp_path, on_progress=interrupt)
    (journal,) = tmp_path.glob("journal/*")
    journal.write_bytes(journal.read_bytes()[:-20])
    resumed = verify(tight, controller, runs=10, jobs=1, out=tmp_path)
    assert resumed.resumed == 5
    assert resumed.runs == verify(tight, controller, runs=10, jobs=1).runs
    assert verify(tight, controller, runs=10, jobs=1, out=tmp_path).resumed == 10


def test_another_campaign_in_the_same_folder_starts_afresh(tight, controller, tmp_path):
    other = replace(tight, simulation=replace(tight.simulation, true_parameters=[0.0]))
    for case, options in [(tight, {}), (other, {}), (tight, {"seed": 1}), (tight, {"steps": 3})]:
        assert verify(case, controller, runs=1, out=tmp_path, **options).resumed == 0
    assert verify(tight, method="nominal", solver="daqp", runs=1, out=tmp_path).resumed == 0
    assert verify(tight, solver="daqp", runs=2, out=tmp_path).resumed == 1


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"runs": 0}, "runs"),
        ({"jobs": 0}, "jobs"),
        ({"seed": -1}, "seed"),
        ({"steps": 0}, "steps"),
        ({"events": "no"}, "events"),
        ({"method": "nominal"}, "controller"),
    ],
)
def test_bad_arguments_are_named(tight, controller, options, field):
    with pytest.raises(InputError) as raised:
        verify(tight, controller, **options)
    assert raised.value.field == field


def test_a_controller_for_another_plant_is_refused(controller):
    with pytest.raises(InputError, match="other states"):
        verify(load_case("lorenzen"), controller)
