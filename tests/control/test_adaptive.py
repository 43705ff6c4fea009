"""One closed loop for each feature of the default method, beside the same loop without it where that shows more."""

from dataclasses import replace

import numpy as np
import pytest

from ampc_pyomo import (
    Case,
    ContradictionError,
    Controller,
    ControllerSettings,
    EstimatorSettings,
    InfeasibleError,
    InputError,
    Limits,
    MixedLimit,
    Parameter,
    ParameterSet,
    Plant,
    Simulation,
    load_case,
    simulate,
)
from models.random_plants import random_case
from tests.support import assert_safe, tank, tight_example, with_settings

PUSHED = {"setpoints": {0: {"x2": 9}}, "x0": [0, 0], "steps": 60}  # beyond x2 <= 5
RESET = {"on_contradiction": "reset"}


def safe_run(case):
    result = simulate(case)
    assert_safe(result)
    return result


def unaware(case, told):
    """The case's plant under a controller that was told of another."""
    return simulate(case, with_settings(told, **RESET).controller())


@pytest.mark.parametrize("name", ["zhang_shi", "lorenzen", "quadruple_tank"])
def test_the_bundled_cases_run(name):
    result = safe_run(with_settings(load_case(name), method="adaptive"))
    assert result.stage_costs[-5:].mean() < 0.02 * result.stage_costs[0]


@pytest.mark.parametrize("seed", range(7))
def test_random_plants_are_safe_from_the_edge_of_their_region(seed):
    case = random_case(seed, states=2 + seed, steps=12)
    controller, low, high = case.controller(), 1.0, 30.0
    for _ in range(12):
        try:
            controller.solve((middle := (low + high) / 2) * case.simulation.x0)
            low = middle
        except InfeasibleError:
            high = middle
    simulation = replace(
        case.simulation, x0=low * case.simulation.x0, true_parameters=np.sign(case.simulation.true_parameters)
    )
    moves = []
    result = simulate(replace(case, simulation=simulation), controller, on_step=lambda _, move: moves.append(move))
    assert_safe(result)
    assert all(move.tube[1].contains(x, 1e-7) for move, x in zip(moves, result.states[1:], strict=True))


def test_learning_lets_the_plant_nearer_its_limit():
    case = tank(simulation=PUSHED)
    assert safe_run(case).states[-1, 1] == pytest.approx(5, abs=1e-3)
    assert safe_run(with_settings(case, estimator=EstimatorSettings("none"))).states[-1, 1] < 4.5


def test_the_worst_case_cost_bounds_the_real_one():
    bounded = safe_run(tank(settings={"cost": "worst_case"}, simulation={"true_parameters": [-1, 1], "steps": 12}))
    estimated = safe_run(tank(simulation={"true_parameters": [-1, 1], "steps": 12}))
    assert bounded.objectives[0] >= bounded.total_cost
    assert estimated.objectives[0] < estimated.total_cost


@pytest.mark.parametrize("source", ["disturbance", "noise"])
def test_disturbance_and_noise_are_guarded_against(source):
    case = tank(simulation=PUSHED | {source: "extreme"}, **{source: [0.03, 0.03]})
    assert safe_run(case).states[-10:, 1].mean() > 4
    assert unaware(case, tank(simulation=PUSHED)).statuses.count("relaxed") > 0


def test_model_error_is_guarded_against_and_vanishes_at_the_operating_point():
    def worst(x, u, _):
        return np.array([0.0, 0.05 * abs(x[0])])

    case = tank(simulation=PUSHED, model_error=[[0, 0, 0], [0.05, 0, 0]])
    assert_safe(simulate(case, disturbance=worst))
    assert isinstance(simulate(tank(simulation=PUSHED), disturbance=worst).error, ContradictionError)
    assert np.ptp([section.offsets for section in case.controller().step([0, 0]).tube]) < 1e-9


def test_an_uncertain_offset_is_learned_and_cancelled():
    parameters = {"feed": Parameter(offset=[0.3, 0]), "leak": Parameter(A=[[0, 0], [0, 0.03]])}
    result = safe_run(tank(simulation={"setpoints": {0: {"x2": 0}}, "steps": 60}, parameters=parameters))
    assert result.states[-1] == pytest.approx([0, 0], abs=1e-4)
    assert result.inputs[-1] == pytest.approx([-0.7 * 0.3 / 0.5], abs=1e-4)


@pytest.mark.parametrize("parameters", [2, 5])
def test_drifting_parameters_are_followed(parameters):
    base = random_case(2, states=2, parameters=parameters, disturbed=False)
    simulation = Simulation([1, 1], [-0.5] * parameters, 25, drift=[0.5] * parameters, setpoints={0: {"x1": 50}})
    case = replace(base, plant=replace(base.plant, drift=[0.04] * parameters), simulation=simulation)
    assert safe_run(case).parameter_sets[-1].size < 0.9
    assert isinstance(simulate(case, base.controller()).error, ContradictionError)


@pytest.mark.parametrize("estimator", ["set_membership", "none"])
def test_changing_setpoints_on_states_and_outputs_leave_no_offset(estimator):
    simulation = {"setpoints": {0: {"x2": 1.5}, 90: {"sum": -2}}, "steps": 180, "disturbance": [0.02, -0.01]}
    settings = {"estimator": EstimatorSettings(estimator)}
    result = safe_run(tank(None, settings, simulation, outputs={"sum": [1, 1]}, disturbance=[0.02, 0.02]))
    assert result.states[90, 1] == pytest.approx(1.5, abs=1e-3)
    assert result.states[-1].sum() == pytest.approx(-2, abs=1e-3)


def test_an_unreachable_setpoint_gives_the_nearest_safe_steady_state():
    limits = Limits({"x2": (-5, 5), "u": (-0.5, 0.5)})
    result = safe_run(tank(limits, simulation={"setpoints": {0: {"x2": 1e4}}, "steps": 120}))
    assert result.states[-1, 1] == pytest.approx(0.5 * 0.57 / 0.2 * 0.2 / 0.118, abs=1e-3)


def test_a_spare_input_takes_over_when_the_cheaper_one_saturates():
    plant = Plant(["x"], ["cheap", "dear"], [[0.5]], [[1, 1]])
    limits, settings = Limits({"cheap": (-1, 1), "dear": (-5, 5)}), ControllerSettings(4, [1], [0.01, 1])
    result = safe_run(Case(plant, limits, settings, Simulation([0], steps=40, setpoints={0: {"x": 1}, 20: {"x": 6}})))
    assert result.inputs[19] == pytest.approx([0.5 * 100 / 101, 0.5 / 101], abs=1e-4)
    assert result.inputs[-1] == pytest.approx([1, 2], abs=5e-3)


def test_moves_are_limited_from_the_input_that_was_acting():
    def largest_move(limits):
        return np.abs(np.diff(safe_run(tank(limits)).inputs[:, 0], prepend=0)).max()

    limits = Limits({"x2": (-5, 5), "u": (-2, 2)}, moves={"u": 0.2})
    assert largest_move(limits) == pytest.approx(0.2) and largest_move(Limits(limits.bounds)) > 1
    assert tank(limits).controller().step([0, 1], applied=[0.5]).u == pytest.approx([0.3])


def test_mixed_limits_bind():
    limits = Limits({"u": (-2, 2)}, {"load": MixedLimit({"x1": 1, "u": 2}, low=-1.5)})
    result = safe_run(tank(limits))
    assert (result.states[:-1, 0] + 2 * result.inputs[:, 0]).min() == pytest.approx(-1.5, abs=1e-4)


def test_a_soft_limit_yields_only_where_it_must_or_at_its_price():
    def case(soft):
        limits = Limits({"x2": (-5, 2), "u": (-2, 2)}, soft=soft)
        return tank(limits, {"R": [10]}, PUSHED | {"x0": [0, 3]})

    assert isinstance(simulate(case([])).error, InfeasibleError)
    firm, cheap = (safe_run(case(soft)).states[:, 1] for soft in (["x2"], {"x2": 0.01}))
    assert firm[3:].max() < 2.001 and cheap[3] > 2.1
    assert [firm[-1], cheap[-1]] == pytest.approx([2, 2], abs=1e-2)


def test_input_delay_is_planned_for():
    case = tank(simulation=PUSHED, delay=3)
    assert safe_run(case).states[-1, 1] == pytest.approx(5, abs=1e-2)
    assert unaware(case, tank(simulation=PUSHED)).max_violation > 0


def test_the_input_really_applied_is_learned_from():
    case, theta = tank(), np.array([0.7, -0.6])
    controller, x = case.controller(), np.array([0.0, 3.0])
    u = 0.5 * controller.step(x).u
    with pytest.raises(ContradictionError):
        controller.step(case.plant.advance(x, u, theta))
    controller.step(case.plant.advance(x, u, theta), applied=u)
    assert controller.estimate == pytest.approx(theta, abs=1e-4)


KINDS = {
    "integrator": {"A": [[0.8, 0], [0.2, 1.0]]},
    "unstable": {"A": [[0.8, 0], [0.2, 1.1]]},
    "no parameters": {"parameters": {}, "parameter_set": ParameterSet.box([]), "simulation": {"true_parameters": []}},
    "a known parameter": {"parameter_set": ParameterSet.box([[0.7, 0.7], [-1, 1]])},
    "a ball": {"parameter_set": ParameterSet.ball(1, 2)},
    "a triangle": {"parameter_set": ParameterSet.hull([[1, -1], [1, 1], [-1, -1]])},
    "a segment": {"parameter_set": ParameterSet.hull([[0.7, -0.6], [-0.7, 0.6]])},
    "far from zero": {
        "B": [[0.5 - 1e5], [0]],
        "parameter_set": ParameterSet.box([[1e6 - 1, 1e6 + 1], [-1, 1]]),
        "simulation": {"true_parameters": [1e6 + 0.7, -0.6]},
    },
    "continuous": {"A": [[-0.2, 0], [0.2, -0.1]], "time": "continuous", "sample_time": 1.0},
    "no limits": {"limits": Limits()},
    "one-sided limits": {"limits": Limits({"x1": (-1, None), "u": (None, 0.1)})},
    "limits in name only": {"limits": Limits({"x1": (-1e9, 1e9), "x2": (-5, 5), "u": (-2, 2)})},
    "an input at its limit": {"limits": Limits({"x2": (-5, 5), "u": (-2, 0)})},
    "semidefinite Q": {"settings": {"Q": [0, 1]}, "limits": Limits({"u": (-2, 2)})},
}


@pytest.mark.parametrize("kind", KINDS)
def test_all_kinds_of_plant_are_brought_to_rest(kind):
    assert np.abs(safe_run(tank(**KINDS[kind])).states[-1]).max() < 0.02


def test_an_operating_point_shifts_the_loop_and_nothing_else():
    limits = Limits({"x1": (96, 104), "x2": (-55, -45), "u": (5, 9)})
    shifted = safe_run(tank(limits, simulation={"x0": [100, -47]}, operating_point=[100, -50, 7]))
    assert shifted.inputs - 7 == pytest.approx(safe_run(tank()).inputs, abs=1e-6)


def in_other_units(case, rng):
    plant, simulation = case.plant, case.simulation
    x, u, θ = (10 ** rng.uniform(-4, 4, len(names)) for names in (plant.states, plant.inputs, plant.parameters))
    factors = dict(zip([*plant.states, *plant.inputs], [*x, *u], strict=True))

    def converted(term, per=1.0):
        return Parameter(x[:, None] * term.A / x / per, x[:, None] * term.B / u / per, x * term.offset / per)

    central, stated = converted(plant), plant.parameter_set
    plant = replace(
        plant,
        A=central.A,
        B=central.B,
        parameters={name: converted(term, per) for (name, term), per in zip(plant.parameters.items(), θ, strict=True)},
        parameter_set=ParameterSet.box(stated.bounds * θ[:, None])
        if stated.points is None
        else ParameterSet.hull(stated.points * θ),
        disturbance=plant.disturbance * x,
        operating_point=plant.operating_point * [*x, *u],
    )
    bounds = {name: [side and side * factors[name] for side in pair] for name, pair in case.limits.bounds.items()}
    Q, R, K = case.settings.matrices(case.plant)
    settings = replace(
        case.settings, Q=Q / np.outer(x, x), R=R / np.outer(u, u), K=None if K is None else u[:, None] * K / x
    )
    simulation = replace(simulation, x0=simulation.x0 * x, true_parameters=simulation.true_parameters * θ)
    return Case(plant, Limits(bounds), settings, simulation), u


def with_hull():
    case = tight_example(method="adaptive", K=None)
    return replace(case, plant=replace(case.plant, parameter_set=ParameterSet.hull(ParameterSet.ball(0.4, 2).vertices)))


@pytest.mark.parametrize("name", ["lorenzen", "quadruple_tank", "cooled_vessel", "hull", "random"])
def test_other_units_give_the_same_closed_loop(name):
    makers = {"hull": with_hull, "random": lambda: random_case(3, states=4)}
    case = makers[name]() if name in makers else load_case(name)
    expected = safe_run(case)
    for seed in range(2):
        restated, factors = in_other_units(case, np.random.default_rng(seed))
        result = safe_run(restated)
        assert result.inputs / factors == pytest.approx(expected.inputs, abs=1e-5 * np.ptp(expected.inputs))
        assert result.total_cost == pytest.approx(expected.total_cost, rel=1e-5)


def kicked(case):
    return simulate(case, disturbance=lambda x, u, step: [0.0, 7.0 * (step == 9)])


def test_a_contradiction_names_the_step_and_the_state():
    error = kicked(tank()).error
    assert isinstance(error, ContradictionError)
    assert "step 10" in str(error) and "x2 is +7" in str(error)


def test_by_choice_the_controller_goes_on_relaxed_and_recovers():
    limits = Limits({"x1": (-4, 4), "x2": (-5, 5), "u": (-2, 2)}, moves={"u": 0.5})
    result = kicked(tank(limits, RESET))
    assert result.error is None and result.parameters_kept
    assert result.statuses[9:12] == ("optimal", "relaxed", "relaxed") and result.statuses[-1] == "optimal"
    assert "x2 is +7" in result.reasons[10]
    assert np.abs(result.inputs).max() <= 2 and np.abs(np.diff(result.inputs[:, 0])).max() <= 0.5 + 1e-12
    assert abs(result.states[-1, 1]) < 0.1


@pytest.mark.parametrize("bad", [[np.nan, 1], [1, np.inf], [1e30, 0], [1], {"x1": 1}, "ab"])
def test_a_bad_measurement_loses_nothing_and_nothing_is_learned_across_it(bad):
    case = tank(disturbance=[0.02, 0.02])
    controller = case.controller()
    run = simulate(case, controller, steps=3)
    learned = controller.parameter_set.bounds
    with pytest.raises(InputError, match="measured state"):
        controller.step(bad, setpoint={"x2": 1})
    move = controller.step(run.states[-1])
    assert move.status == "optimal" and move.target["x2"] == pytest.approx(0, abs=0.05)
    assert np.array_equal(controller.parameter_set.bounds, learned)


def test_after_a_gap_what_was_learned_can_be_kept():
    case = tank()
    controller = Controller(case.plant, case.limits, case.settings)
    simulate(case, controller, steps=3)
    controller.reset(keep_learned=True)
    assert controller.step([1, -2]).status == "optimal"
    assert controller.parameter_set.size < 1e-6
