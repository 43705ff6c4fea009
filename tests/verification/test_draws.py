from copy import copy
from dataclasses import replace

import numpy as np
import pytest

from ampc_pyomo import InfeasibleError, Limits, ParameterSet, Simulation, SolverError
from ampc_pyomo.plant.parameter_draws import draw_parameters
from ampc_pyomo.verification.starts import find_edge
from ampc_pyomo.verification.upsets import Upsets


@pytest.mark.parametrize(
    "stated",
    [ParameterSet.box([[2, 3]] * 60), ParameterSet.ball(2, 3, [5, 0, 0]), ParameterSet.hull([[0, 0], [4, 0], [0, 1]])],
)
def test_parameters_lie_in_the_set_and_vertices_on_its_boundary(stated):
    random = np.random.default_rng(0)
    inside, vertices = (np.array([draw_parameters(stated, random, v) for _ in range(20)]) for v in (False, True))
    assert all(map(stated.contains, [*inside, *vertices]))
    assert not any(map(stated.contains, vertices + 0.01 * (vertices - inside)))
    assert len(np.unique(vertices, axis=0)) >= 3


def test_the_edge_is_feasible_and_a_little_further_is_not(tight):
    controller = replace(tight, limits=Limits({"level": (-9, 9), "flow": (-0.5, 0.5)})).controller()
    edge = find_edge(controller, np.zeros(1), np.random.default_rng(0))
    assert controller.solve(edge.state).status == "optimal"
    assert not edge.in_doubt
    with pytest.raises(InfeasibleError):
        controller.solve(1.002 * edge.state)


def test_a_failing_solver_puts_the_edge_in_doubt(controller):
    def covers(x):
        if abs(x[0]) > 0.5:
            raise SolverError("time limit")
        return True

    failing = copy(controller)
    failing.covers = covers
    edge = find_edge(failing, np.zeros(1), np.random.default_rng(0))
    assert edge.in_doubt
    assert abs(edge.state[0]) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("side", [1, -1])
def test_pushing_drives_toward_the_nearest_limit_and_hides_it(tight, controller, side):
    simulation = Simulation(np.array([0.5 * side]), [0.1], 6, setpoints={0: {"level": side}}, noise="none")
    result = Upsets(tight, copy(controller), "pushing", 6, np.random.default_rng(0)).run(simulation)
    assert (result.scenario.disturbances == 0.02 * side).all()
    assert (result.scenario.noise == -0.005 * side).all()
    assert result.measured_states[0] == pytest.approx(0.5 * side)


def test_extreme_disturbances_include_the_model_error(tight):
    case = replace(tight, plant=replace(tight.plant, model_error=[[0.01, 0.02]]))
    simulation = Simulation(np.array([0.5]), [0.1], 6, noise="none")
    result = Upsets(case, case.controller(), "extreme", 6, np.random.default_rng(0)).run(simulation)
    bound = 0.02 + 0.01 * np.abs(result.states[:-1]) + 0.02 * np.abs(result.inputs)
    assert np.abs(result.scenario.disturbances) == pytest.approx(bound)
