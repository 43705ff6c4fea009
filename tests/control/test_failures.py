"""Whatever a solver does in mid-run, the move is safe and says so."""

import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo import Controller, InfeasibleError, SolverError, simulate
from ampc_pyomo.solvers.backends.choice import BACKENDS
from ampc_pyomo.solvers.backends.highs import Highs
from ampc_pyomo.solvers.profile import Profile, Solvers
from ampc_pyomo.solvers.program import Outcome, Solution
from tests.support import assert_safe, tank, tight_example


def crash(program):
    raise RuntimeError("licence server lost")


FAULTS = {
    "fails": lambda program: Solution(Outcome.FAILED),
    "times out": lambda program: Solution(Outcome.TIME_LIMIT),
    "wrongly says infeasible": lambda program: Solution(Outcome.INFEASIBLE),
    "raises": crash,
    "returns nothing": lambda program: Solution(Outcome.OPTIMAL),
    "returns zeros": lambda program: Solution(Outcome.OPTIMAL, np.zeros(len(program.cost))),
    "returns NaN": lambda program: Solution(Outcome.OPTIMAL, np.full(len(program.cost), np.nan)),
    "returns noise": lambda program: Solution(Outcome.OPTIMAL, np.random.default_rng(0).normal(size=len(program.cost))),
}


class Faulty:
    """HiGHS, but for the steps in ``steps``."""

    def __init__(self, fault, steps):
        self.fault, self.steps, self.step, self.highs = fault, steps, -1, Highs(Profile())

    def __call__(self, program):
        return self.fault(program) if self.step in self.steps else self.highs(program)


def run_with(faulty, case, monkeypatch, steps):
    monkeypatch.setitem(BACKENDS, "faulty", lambda profile: faulty)
    controller = case.controller(solvers=Solvers(problem=Profile("faulty", "faulty")))
    faulty.step = 0

    def on_step(step, _):
        faulty.step = step + 1
        controller._planner.solver.forget()  # or the last active set would spare the solver

    return simulate(case, controller, steps=steps, on_step=on_step)


def pushed():
    return tank(simulation={"setpoints": {0: {"x2": 9}}, "disturbance": "extreme"}, disturbance=[0.02, 0.02])


@pytest.mark.parametrize("fault", FAULTS)
def test_one_fault_gives_one_fallback(fault, monkeypatch):
    result = run_with(Faulty(FAULTS[fault], [3]), pushed(), monkeypatch, steps=6)
    assert result.statuses == ("optimal",) * 3 + ("fallback",) + ("optimal",) * 2
    assert "faulty" in result.reasons[3]
    assert result.max_violation == 0 and np.isfinite(result.objectives).all()


@pytest.mark.parametrize("method", ["adaptive", "zhang_shi_simplified", "lorenzen"])
def test_the_first_plan_alone_is_safe_for_ever(method, monkeypatch):
    case = pushed() if method == "adaptive" else tight_example(method=method)
    result = run_with(Faulty(crash, range(1, 40)), case, monkeypatch, steps=40)
    assert result.error is None and result.max_violation == 0
    assert result.statuses[1] == "fallback"


def test_a_fault_before_any_plan_is_an_error(monkeypatch):
    error = run_with(Faulty(crash, [0]), pushed(), monkeypatch, steps=2).error
    assert isinstance(error, SolverError) and "licence server lost" in str(error)


@pytest.mark.parametrize("garbage", [0.0, 1e3, float("nan"), None])
def test_garbage_from_a_solver_factory_solver_is_refused(garbage):
    class Unreliable:
        calls = 0

        def __init__(self, **_):
            pass

        def available(self, exception_flag=False):
            return True

        def solve(self, model, **_):
            results = pyo.SolverFactory("clarabel").solve(model)
            Unreliable.calls += 1
            for variable in model.component_data_objects(pyo.Var) if Unreliable.calls == 4 else ():
                if not variable.fixed:
                    variable.set_value(garbage, skip_validation=True)
            return results

    pyo.SolverFactory.register("unreliable")(Unreliable)
    try:
        case = tight_example(method="adaptive")
        controller = case.controller(solvers=Solvers(problem=Profile("unreliable", "unreliable")))
        Unreliable.calls = 1  # whatever it took to try the profile
        result = simulate(case, controller, steps=5)
    finally:
        pyo.SolverFactory.unregister("unreliable")
    assert result.statuses == ("optimal", "optimal", "fallback", "optimal", "optimal")
    assert result.max_violation == 0


def test_a_real_time_limit_falls_back(tmp_path):
    case = pushed()
    controller = case.controller()
    move = controller.step([0, 3], setpoint={"x2": 9})
    controller.save(tmp_path / "controller.json")
    controller = Controller.load(tmp_path / "controller.json", Solvers(problem=Profile(time_limit=1e-9)))
    move = controller.step(case.plant.advance([0, 3], move.u, [0.7, -0.6]))
    assert move.status == "fallback" and "time limit" in move.reason


def test_a_state_outside_the_tube_gets_no_fallback():
    case = tank()
    controller = case.controller()
    controller.step([3, 4])
    with pytest.raises(InfeasibleError, match="x1 <= 4"):
        controller.step(case.plant.advance([3, 4], [4.0], [0.7, -0.6]), applied=[4.0])


@pytest.mark.parametrize("method", ["adaptive", "zhang_shi"])
def test_a_failing_lp_solver_only_holds_learning_up(method, monkeypatch):
    faulty = Faulty(FAULTS["fails"], [1, 2])
    monkeypatch.setitem(BACKENDS, "faulty", lambda profile: faulty)
    case = tank(drift=[0.05, 0.05]) if method == "adaptive" else tight_example()
    controller = case.controller(solvers=Solvers(lp=Profile("faulty", "faulty")))
    with pytest.warns(UserWarning, match="nothing was learned"):
        result = simulate(case, controller, steps=6, on_step=lambda step, _: setattr(faulty, "step", step + 1))
    assert_safe(result)
    assert result.parameter_sets[-1].size < result.parameter_sets[2].size == result.parameter_sets[0].size
