"""The nonlinear plant's motion against closed forms and SciPy, and what it refuses."""

import pickle
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from ampc_pyomo import InputError, NonlinearPlant, SolverError, load_case, save_case
from ampc_pyomo.plant.nonlinear.motion import ACCURACY
from ampc_pyomo.plant.nonlinear.natural_bounds import natural_rows
from case_studies.quadruple_tank import tanks
from case_studies.semibatch import batch
from tests.nonlinear import cascade, cascade_plant, one_state


def test_the_motion_and_its_slopes_meet_a_closed_form():
    """dx/dt = −k x² gives x / (1 + k x t). The larger starts need the adaptive method."""
    plant = NonlinearPlant(one_state(lambda m, x, u: u - m.k * x**2), None, ["u"], {"k": (0.5, 2)}, 1)
    x, k = np.geomspace(0.01, 50, 12), np.linspace(0.5, 2, 12)
    ends, slopes = plant.motion.linearise(np.column_stack([x, 0 * x, k]))
    assert ends[:, 0] == pytest.approx(x / (1 + k * x), abs=ACCURACY * plant.motion.scale[0])
    assert slopes[:, 0, [0, 2]] == pytest.approx(np.column_stack([x**0, -(x**2)]) / (1 + k * x)[:, None] ** 2, abs=1e-4)


@pytest.mark.parametrize(
    ("case", "point"),
    [
        (lambda: tanks(minimum_phase=False), [1.8445, 1.9132, 0.0086, 1.849, 2.4323, 0.03687, 0.53, 0.24]),
        (batch, [15.607, 15.5, 0.00224, 1.4213, 343.11, 0, 421.87, 15, 85, 4e4, 5e4, 0.8, 0.7]),
    ],
    ids=["a tank that drains to a trickle", "a reaction that takes off"],
)
def test_coarse_steps_that_agree_by_chance_are_not_believed(case, point):
    motion, point = case().plant.motion, np.array(point)
    n = len(motion.scale)
    exact = solve_ivp(
        lambda _, x: motion.dynamics.rates(np.append(x, point[n:])[None])[0],
        (0, motion.duration),
        point[:n],
        method="LSODA",
        rtol=1e-10,
        atol=1e-12,
    ).y[:, -1]
    for found in motion.advance(point[None]), motion.linearise(point[None])[0]:
        assert (np.abs(found[0] - exact) <= ACCURACY * motion.scale).all()


def test_robertsons_stiff_kinetics_with_an_implicit_balance_agree_with_scipy():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.a, m.b, m.root = pyo.Var(m.t, initialize=0.9), pyo.Var(m.t, initialize=3e-5), pyo.Var(m.t, initialize=0.1)
    m.k, m.da, m.db = pyo.Var(m.t, bounds=(0.02, 0.06), initialize=0.04), DerivativeVar(m.a), DerivativeVar(m.b)
    m.c = pyo.Expression(m.t, rule=lambda m, t: m.root[t] + m.root[t] ** 3)
    m.mass = pyo.Constraint(m.t, rule=lambda m, t: m.a[t] + m.b[t] + m.c[t] == 1)
    m.first = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == 1e4 * m.b[t] * m.c[t] - m.k[t] * m.a[t])
    m.second = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == -m.da[t] - 3e7 * m.b[t] ** 2)

    def rates(_, x):
        first = 1e4 * x[1] * (1 - x.sum()) - 0.04 * x[0]
        return first, -first - 3e7 * x[1] ** 2

    plant = NonlinearPlant(m, inputs=[m.k], sample_time=40)
    expected = solve_ivp(rates, (0, 40), [1, 0], "Radau", rtol=1e-9, atol=1e-14).y[:, -1]
    assert plant.advance([1, 0], [0.04]) == pytest.approx(expected, rel=1e-6)
    assert plant.motion.advance(np.array([[1, 0, 0.04]]))[0] == pytest.approx(expected, rel=1e-4)


def test_an_implicit_ph_is_the_root_that_bisection_finds():
    def charge(pH, Wa, Wb):
        return (
            Wa
            + 10 ** (pH - 14)
            - 10**-pH
            + Wb * (1 + 2 * 10 ** (pH - 10.25)) / (1 + 10 ** (6.35 - pH) + 10 ** (pH - 10.25))
        )

    plant = load_case("neutralisation").plant
    points = np.array([[Wa, 5e-4, 15, 3e-3, 0.55] for Wa in np.linspace(-2e-3, 2e-3, 41)])
    expected = [brentq(charge, 0, 14, args=tuple(point[:2])) for point in points]
    assert min(expected) < 3 and max(expected) > 11
    assert plant.motion.levels(points)[:, plant.variables.index("pH")] == pytest.approx(expected, abs=1e-7)


def test_the_steady_state_and_a_start_by_algebraic_values():
    plant = cascade_plant()
    assert plant.steady_state([2, 0.4], [0.8]) == pytest.approx([4, 9])
    assert plant.initial_state({"out": 1.5, "total": 10}) == pytest.approx([2.75, 2.25])
    assert cascade_plant(steady={"out": 2.5, "trim": 1}).operating_point[[0, 1, -2]] == pytest.approx([2.25, 6.25, 1.5])
    with pytest.raises(SolverError, match="no steady state"):
        NonlinearPlant(one_state(lambda m, x, u: 2 + u), None, ["u"], None, 1).steady_state()


def test_a_model_that_escapes_within_a_sample_is_an_error():
    plant = NonlinearPlant(one_state(lambda m, x, u: x**2 + u, start=0.1), None, ["u"], None, 1)
    with pytest.raises(SolverError, match="runs away"):
        plant.advance([2], [0])


@pytest.mark.parametrize(
    ("disturbance", "natural"), [(None, {"upper >= 0", "upper <= 9", "lower >= 0"}), ({"upper": 0.1}, {"lower >= 0"})]
)
def test_a_bound_is_natural_only_if_nothing_can_cross_it(disturbance, natural):
    plant = cascade_plant(disturbance=disturbance)
    assert set(np.array(plant.limits.rows(plant).names)[natural_rows(plant, plant.limits)]) == natural


def test_a_pickled_plant_moves_the_same():
    plant = cascade_plant()
    assert (pickle.loads(pickle.dumps(plant)).advance([2, 3], [1, 2]) == plant.advance([2, 3], [1, 2])).all()


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"sample_time": None}, "sample_time: give a time"),
        ({"parameters": {"valve": (1.2, 0.8)}}, "swap them"),
        ({"parameters": {"valv": (0.8, 1.2)}}, "valve"),
        ({"measured": ["upper"]}, "noise.lower: has no sensor"),
        ({"measured": ["pump"], "noise": None}, "measured.pump: is no state"),
        ({"noise": {"upper": -1}}, "negative"),
        ({"noise": {"upper": float("nan")}}, "noise"),
        ({"drift": {"side": 0.1}}, "drift"),
        ({"limits": {"valve": (0, 1)}}, "limits.valve"),
        ({"loads": {"side": {"range": (1, 2)}}}, "model.side: is 0, outside its range"),
        ({"loads": {"valve": {"range": (0, 2)}}}, "listed twice"),
        ({"inputs": ["pump"]}, "too few equations to determine trim"),
    ],
)
def test_a_bad_statement_is_refused_by_name(stated, message):
    with pytest.raises(InputError, match=message):
        cascade_plant(**stated)


def test_a_case_file_cannot_hold_it(tmp_path):
    with pytest.raises(InputError, match="Python file"):
        save_case(cascade(), tmp_path / "case.yaml")
    assert not list(tmp_path.iterdir())


def test_only_a_nonlinear_plant_needs_casadi():
    script = "import sys; sys.modules['casadi'] = None; from ampc_pyomo import load_case\n"
    script += "print(load_case('zhang_shi').controller().step([8, 8]).status); load_case('van_de_vusse')"
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=200)
    assert ended.stdout.strip() == "optimal"
    assert "pip install 'ampc-pyomo[nonlinear]'" in ended.stderr.splitlines()[-1]
