"""What a run and a failed design say about a plant from from_pyomo."""

import pytest

from ampc_pyomo import Case, Controller, ControllerSettings, DesignError, Simulation, from_pyomo, simulate
from models.cstr import cstr
from tests.nonlinear import one_state


def test_the_learned_set_is_judged_by_the_simulators_drifting_truth():
    model = one_state(lambda m, x, u: u - m.k * (x - 1), 1, (0.5, 1.5))
    local = from_pyomo(model, ["x"], ["u"], {"k": (0.8, 1.2)}, 0.2, drift={"k": 0.01})
    run = Simulation([1], [1.1], 25, setpoints={0: {"x": 1.4}}, disturbance="none")
    case = Case(local.plant, local.limits, ControllerSettings(5, Q=[1], R=[0.01]), run)
    result = simulate(case, plant=local.simulator({"k": lambda step: 1.1 - 0.01 * step}))
    assert result.true_parameters[-1] == pytest.approx([0.86]) and result.parameter_bounds[-1, 0, 1] < 0.95
    assert result.parameters_kept


def test_a_region_that_is_too_wide_is_named_with_its_cure():
    local = from_pyomo(cstr(), ["c", "T"], ["Tc"], {"UA": (4.9e4, 5.1e4)}, 0.05, limits={"T": (330, 370)})
    with pytest.raises(DesignError, match=r"region is too wide.*NonlinearPlant"):
        Controller(local.plant, local.limits, ControllerSettings(5, Q=[1, 1], R=[1]))
