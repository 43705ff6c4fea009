from copy import copy
from dataclasses import replace

import numpy as np
import pytest

from ampc_pyomo import InfeasibleError, InputError, Limits, Load, ParameterSet, Simulation, SolverError
from ampc_pyomo.plant.parameter_draws import draw_parameters
from ampc_pyomo.verification.load_draws import draw_loads
from ampc_pyomo.verification.starts import Start, StartSearch, find_anchor, find_edge
from ampc_pyomo.verification.upsets import KINDS, Upsets

ORIGIN = Start(np.zeros(1), np.zeros(0))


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
    case = replace(tight, limits=Limits({"level": (-9, 9), "flow": (-0.5, 0.5)}))
    edge = find_edge(case, controller := case.controller(), ORIGIN, np.random.default_rng(0))
    assert controller.solve(edge.state).status == "optimal"
    assert not edge.in_doubt
    with pytest.raises(InfeasibleError):
        controller.solve(1.002 * edge.state)


@pytest.mark.parametrize("error", [SolverError("time limit"), InputError("reading", "does not determine the states")])
def test_a_failing_solver_puts_the_edge_in_doubt(tight, controller, error):
    def covers(x):
        if abs(x[0]) > 0.5:
            raise error
        return True

    failing = copy(controller)
    failing.covers = covers
    edge = find_edge(tight, failing, ORIGIN, np.random.default_rng(0))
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


def test_pushing_reaches_a_limit_through_a_state_without_a_sensor(one_sensor):
    case = replace(one_sensor, limits=Limits({"lower": (None, 1), "flow": (-2, 2)}))
    simulation = Simulation(np.zeros(2), [0.0], 6, noise="none")
    result = Upsets(case, case.controller(), "pushing", 6, np.random.default_rng(0)).run(simulation)
    assert (result.scenario.disturbances == [0.01, 0.002]).all()
    assert (result.scenario.noise[1:] == -0.01).all()


@pytest.mark.parametrize("kind", KINDS)
def test_loads_keep_their_ranges_and_rates_and_use_them_up(kind):
    loads = {"slow": Load((1, 2), 0.1), "fixed": Load((0, 1), 0.0), "jumping": Load((-1, 0))}
    draws = [draw_loads(loads, np.array([1.5, 0.3, -1]), kind, 60, np.random.default_rng(seed)) for seed in range(9)]
    tolerance = 0.2 if kind == "uniform" else 1e-12
    assert np.min(draws, axis=(0, 1)) == pytest.approx([1, 0.3, -1], abs=tolerance)
    assert np.max(draws, axis=(0, 1)) == pytest.approx([2, 0.3, 0], abs=tolerance)
    assert np.abs(np.diff(draws, axis=1)).max(axis=(0, 1))[:2] == pytest.approx([0.1, 0])
    still = draw_loads(loads, np.array([1.5, 0.3, -1]), kind, 60, np.random.default_rng(0), jumps=False)
    assert (still[:, 2] == -1).all()


def edge_starts(case, count):
    controller = case.controller()
    search, anchor = StartSearch(case, controller, np.array([0.1]), np.array([0.01])), find_anchor(case, controller)
    return [search.draw(anchor, True, np.random.default_rng(seed)) for seed in range(count)]


def test_a_plant_starts_at_rest_under_the_ends_of_its_load_and_disturbance(one_sensor):
    starts = edge_starts(one_sensor, 8)
    assert {start.loads[0] for start in starts} == {-0.1, 0.1}
    for start in starts:
        upper, lower = start.state
        assert (abs(upper - start.loads[0]), abs(lower - upper)) == pytest.approx((0.02, 0.004), rel=1e-4)


def test_starts_reach_the_ends_of_start_bounds_while_the_sensed_state_goes_to_its_edge(one_sensor):
    starts = edge_starts(replace(one_sensor, plant=replace(one_sensor.plant, start_bounds={"upper": (-0.2, 0.3)})), 6)
    assert {round(start.state[0], 9) for start in starts} == {-0.2, 0.3}
    assert all(0.9 < abs(start.state[1]) < 1 for start in starts)
