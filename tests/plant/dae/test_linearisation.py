"""from_pyomo against published matrices, and against models written out a second time in NumPy."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.dae import from_pyomo
from ampc_pyomo.plant.dae.integration import _TOLERANCE, ACCURACY
from ampc_pyomo.plant.dae.remainder import SAFETY_FACTOR
from ampc_pyomo.plant.limits import Limits
from models.cstr import cstr
from models.evaporator import evaporator
from models.quadruple_tank import quadruple_tank

TANK_REGION = {"h[1]": (8, 16), "h[2]": (8, 16), "h[3]": (1, 6), "h[4]": (1, 6)}
CSTR_REGION = {"c": (0.4, 0.6), "T": (345, 355)}
# The error of a smooth, stable motion as a share of the range: each step may add the integrator's tolerance, and
# all but about the last ten have decayed by the end of the sample.
SMOOTH = 10 * _TOLERANCE


def matrices(result, theta=()):
    """The continuous-time [A B] at θ."""
    terms = result.continuous.terms
    return (terms[0] + np.tensordot(np.array(theta), terms[1:], 1))[:, :-1]


def used_share(result, rates, uncertain, count=300):
    """The largest share of each state's bound that fresh points use, with ``rates`` integrated by SciPy."""
    plant, random = result.plant, np.random.default_rng(1)
    n, sloped = len(plant.states), len(result.region)
    low, high = np.array([*result.region.values(), *uncertain], dtype=float).T
    shares = np.clip(random.uniform(-0.3, 1.3, (count, len(low))), 0, 1)
    points = low + shares * (high - low)
    inward = np.where(random.random((count, sloped)) < 0.3, random.random((count, 1)) ** 3, 1.0)
    points[:, :sloped] = plant.operating_point + inward * (points[:, :sloped] - plant.operating_point)
    held = points[:, n:].T
    ends = solve_ivp(
        lambda _, x: np.ravel(rates(*x.reshape(n, count), *held)),
        (0, plant.sample_time),
        points[:, :n].T.ravel(),
        method="DOP853",
        rtol=1e-9,
        atol=1e-11,
    ).y[:, -1]
    theta = slice(sloped, sloped + len(plant.parameters))
    errors = ends.reshape(n, count).T - [plant.advance(p[:n], p[n:sloped], p[theta]) for p in points]
    bounds = plant.disturbance + np.abs(points[:, :sloped] - plant.operating_point) @ plant.model_error.T
    return (np.abs(errors) / bounds).max(axis=0)


def tank(**changes):
    """h' = q − valve √h, with a hook for each way to get it wrong."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.h = pyo.Var(m.t, bounds=changes.get("bounds", (1, 9)))
    m.q = pyo.Var(m.t, bounds=(0, 4), initialize=2)
    m.out = pyo.Var(m.t, within=pyo.NonNegativeReals)
    m.dh, m.valve = DerivativeVar(m.h), pyo.Param(initialize=1, mutable=changes.get("mutable", True))
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == m.q[t] - m.out[t])
    m.drain = pyo.Constraint(m.t, rule=lambda m, t: m.out[t] == m.valve * pyo.sqrt(m.h[t]))
    return m


def from_tank(m, **arguments):
    defaults = {"states": "h", "inputs": "q", "parameters": {"valve": (0.9, 1.1)}, "sample_time": 0.5}
    return from_pyomo(m, **(defaults | arguments))


@pytest.mark.parametrize(
    ("minimum_phase", "levels"),
    [(True, [12.263, 12.783, 1.634, 1.409]), (False, [12.442, 13.167, 4.730, 4.986])],
)
def test_the_quadruple_tank_has_its_published_levels_and_time_constants(minimum_phase, levels):
    m = quadruple_tank(minimum_phase)
    result = from_pyomo(m, [m.h], [m.v], sample_time=5, region=TANK_REGION)
    assert result.plant.states == ("h[1]", "h[2]", "h[3]", "h[4]")
    assert np.allclose(result.plant.x_operating, levels, atol=6e-4)
    constants = np.array([28 / 0.071, 32 / 0.057] * 2) * np.sqrt(2 * np.array(levels) / 981)
    assert np.allclose(matrices(result)[:, :4], (np.eye(4, k=2) - np.eye(4)) / constants, rtol=3e-4)


def test_the_reactor_has_its_published_matrices_at_the_unstable_point():
    result = from_pyomo(cstr(), ["c", "T"], "Tc", {"UA": (4e4, 5e4)}, 0.05, region=CSTR_REGION)
    assert np.allclose(result.plant.x_operating, [0.49992, 350.00553], atol=6e-6, rtol=0)
    assert np.allclose(matrices(result, [5e4]), [[-2.00033, -0.035719, 0], [209.273, 4.38054, 2.09205]], 2e-5)


def test_the_region_picks_among_steady_states():
    result = from_pyomo(cstr(), ["c", "T"], "Tc", sample_time=0.05, region={"c": (0.8, 1), "T": (315, 330)})
    assert np.allclose(result.plant.x_operating, [0.877253, 324.4754], rtol=1e-6)


def test_the_evaporator_has_its_published_inputs_and_matrices():
    pinned = {"L2": 1, "X2": 25, "P2": 50.5}
    result = from_pyomo(evaporator(), list(pinned), ["F2", "P100", "F200"], sample_time=1, steady=pinned)
    published = [
        [0, 0.00418, 0.00751, -0.05, -0.00192, 0],
        [0, -0.1, 0, -1.25, 0, 0],
        [0, -0.02091, -0.0558, 0, 0.00959, -0.00183],
    ]
    assert np.allclose(result.plant.u_operating, [2, 194.7, 208], rtol=3e-4)
    assert np.allclose(matrices(result), published, atol=6e-6)


def test_the_reactors_bound_holds_on_fresh_points_and_is_not_loose():
    def rates(c, T, Tc, UA):
        reaction = 7.2e10 * np.exp(-8750 / T) * c
        return 1 - c - reaction, 350 - T + (5e4 * reaction + UA * (Tc - T) / 100) / 239

    result = from_pyomo(cstr(), ["c", "T"], "Tc", {"UA": (4e4, 5e4)}, 0.05, region=CSTR_REGION)
    share = used_share(result, rates, [(4e4, 5e4)])
    assert (share <= 1).all() and (share > 0.7).all()
    reach = result.plant.model_error @ [0.1, 5, 30]
    assert (result.plant.disturbance < 0.05 * reach).all()


def test_a_pendulum_with_friction_a_one_way_spring_and_a_param_as_input():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.angle, m.speed = pyo.Var(m.t, bounds=(-0.6, 0.6)), pyo.Var(m.t, bounds=(-2, 2))
    m.turn, m.spin = DerivativeVar(m.angle), DerivativeVar(m.speed)
    m.torque = pyo.Param(m.t, default=0, mutable=True)
    m.wind, m.mass = pyo.Param(m.t, default=0, mutable=True), pyo.Var()
    m.mass.fix(1.1)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.turn[t] == m.speed[t])

    @m.Constraint(m.t)
    def forces(m, t):
        stop = pyo.Expr_if(m.angle[t] >= 0.4, 5 * (m.angle[t] - 0.4), 0)
        push = m.torque[t] + m.wind[t] - 0.3 * pyo.tanh(4 * m.speed[t]) - stop
        return m.mass * (m.spin[t] - 9.81 * pyo.sin(m.angle[t])) == push

    def rates(angle, speed, torque, mass, wind):
        push = torque + wind - 0.3 * np.tanh(4 * speed) - 5 * np.maximum(angle - 0.4, 0)
        return speed, 9.81 * np.sin(angle) + push / mass

    result = from_pyomo(
        m,
        [m.angle, m.speed],
        m.torque,
        [(m.mass, (0.8, 1.2))],
        0.05,
        disturbances={m.wind: (-0.1, 0.3)},
        limits={"torque": (-8, 8)},
    )
    assert np.allclose(matrices(result, [1.0]), [[0, 1, 0], [9.81, -1.2, 1]])
    share = used_share(result, rates, [(0.8, 1.2), (-0.1, 0.3)])
    assert (share <= 1).all() and (share > 0.6).all()


def test_a_chain_of_blocks_with_twelve_states():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.feed, m.rate = pyo.Var(m.t, bounds=(0.5, 1.5), initialize=1), pyo.Param(initialize=0.2, mutable=True)

    @m.Block(range(12))
    def stage(b, i):
        b.c = pyo.Var(m.t, bounds=(0, 1.5), initialize=0.5)
        b.dc = DerivativeVar(b.c)
        before = m.stage[i - 1].c if i else m.feed
        b.mass = pyo.Constraint(m.t, rule=lambda b, t: b.dc[t] == before[t] - b.c[t] - m.rate * b.c[t] ** 2)

    def rates(*values):
        c = np.array(values[:12])
        return np.vstack([values[12], c[:-1]]) - c - values[13] * c**2

    result = from_pyomo(m, m.stage[:].c, m.feed, {"rate": (0.1, 0.3)}, 0.5)
    assert result.plant.states[11] == "stage[11].c"
    assert (used_share(result, rates, [(0.1, 0.3)]) <= 1).all()


def test_implicit_algebraic_equations_in_blocks_indexed_by_time():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.v, m.source = pyo.Var(m.t, bounds=(1, 4)), pyo.Var(m.t, bounds=(0, 3), initialize=1)
    m.dv, m.capacity = DerivativeVar(m.v), pyo.Var()
    m.sizing = pyo.Constraint(expr=m.capacity**3 == 8)

    @m.Block(m.t)
    def diode(b, t):
        b.i, b.drop = pyo.Var(), pyo.Var()
        b.law = pyo.Constraint(expr=b.i == 1e-3 * (pyo.exp(b.drop / 0.1) - 1))
        b.loop = pyo.Constraint(expr=m.v[t] == b.drop + 2 * b.i)

    m.charge = pyo.Constraint(m.t, rule=lambda m, t: m.capacity * m.dv[t] == m.source[t] - m.diode[t].i)

    def current(v):
        return brentq(lambda i: 0.1 * np.log(1 + i / 1e-3) + 2 * i - v, 0, 10, xtol=1e-14)

    result = from_pyomo(m, m.v, m.source, sample_time=0.4)
    assert result.plant.x_operating == pytest.approx(2 + 0.1 * np.log(1001))
    assert np.allclose(matrices(result), [[-0.5 / (2 + 0.1 / 1.001), 0.5]])
    expected = solve_ivp(lambda _, v: [(3 - current(v[0])) / 2], (0, 0.4), [1.0], rtol=1e-11, atol=1e-12)
    assert result.simulator()([1.0], [3.0], 0) == pytest.approx(expected.y[0, -1], abs=1e-7)


def test_a_stiff_linear_model_in_space_has_no_error_to_speak_of():
    m = pyo.ConcreteModel()
    m.time, m.z = ContinuousSet(bounds=(0, 1)), ContinuousSet(bounds=(0, 1))
    m.T, m.inlet = pyo.Var(m.z, m.time, bounds=(0, 2)), pyo.Var(m.time, bounds=(0, 2), initialize=1)
    m.dt, m.dz = DerivativeVar(m.T, wrt=m.time), DerivativeVar(m.T, wrt=m.z)

    @m.Constraint(m.z, m.time)
    def transport(m, z, t):
        return m.T[z, t] == m.inlet[t] if z == 0 else m.dt[z, t] == -(1e6 if z == 1 else 1) * m.dz[z, t]

    pyo.TransformationFactory("dae.finite_difference").apply_to(m, wrt=m.z, nfe=2)
    result = from_pyomo(m, [m.T[0.5, :], m.T[1, :]], m.inlet, sample_time=1)
    assert np.allclose(matrices(result), [[-2, 0, 2], [2e6, -2e6, 0]])
    # No sampled error reaches the integrator's stated accuracy, so the bound is just that, on ranges of 2.
    assert result.plant.disturbance == pytest.approx([SAFETY_FACTOR * ACCURACY * 2] * 2, rel=1e-9)
    assert not result.plant.model_error.any()
    # The first cell lags the inlet, and the second follows it at once but for a lag of 1 in 10⁶.
    exact = 2 - 2 * np.exp(-2) * np.array([1, 1 / (1 - 1e-6)])
    assert result.simulator()([0, 0], [2], 0) == pytest.approx(exact, abs=SMOOTH * 2)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("dae.finite_difference", {"scheme": "BACKWARD"}),
        ("dae.finite_difference", {"scheme": "FORWARD"}),
        ("dae.collocation", {"scheme": "LAGRANGE-RADAU", "ncp": 3}),
        ("dae.collocation", {"scheme": "LAGRANGE-LEGENDRE", "ncp": 2}),
    ],
)
def test_a_discretised_control_problem_gives_the_same_plant_and_is_left_unchanged(method, options):
    m = tank()
    m.h[0].fix(2)
    m.initial, m.final = pyo.Constraint(expr=m.out[0] == 1), pyo.Constraint(expr=m.h[1] >= 5)
    m.cost = pyo.Objective(expr=m.h[1] ** 2)
    transformation = pyo.TransformationFactory(method)
    transformation.apply_to(m, nfe=4, **options)
    if options["scheme"] == "LAGRANGE-RADAU":
        transformation.reduce_collocation_points(m, var=m.q, ncp=1, contset=m.t)
    before, after = io.StringIO(), io.StringIO()
    m.pprint(before)
    result, plain = from_tank(m), from_tank(tank())
    m.pprint(after)
    assert before.getvalue() == after.getvalue()
    assert np.allclose(result.plant.terms, plain.plant.terms) and result.limits == plain.limits


@pytest.fixture(scope="module")
def emptying():
    return from_tank(tank(bounds=(0, 9)))


@pytest.mark.parametrize("level", [1e-4, 0.01, 0.03, 0.06, 0.07, 1, 9])
def test_a_tank_may_run_empty_within_the_region(emptying, level):
    """Without feed √h falls by 1/4 in a sample. At the kink, only the accuracy that the plant's bound carries holds."""
    root = np.sqrt(level) - 0.25
    allowed = (SMOOTH if root > 0 else ACCURACY) * 9
    assert emptying.simulator()([level], [0.0], 0) == pytest.approx(max(root, 0) ** 2, abs=allowed)
    assert emptying.plant.disturbance[0] >= ACCURACY * 9


def test_the_simulator_follows_values_that_change_with_the_step():
    advance = from_tank(tank()).simulator({"valve": lambda step: 1 + 0.1 * step})
    for step in (0, 3):
        assert advance([4.0], [0.0], step) == pytest.approx((2 - (1 + 0.1 * step) / 4) ** 2, abs=1e-7)
    with pytest.raises(InputError, match=r"values\.value.*did you mean 'valve'"):
        from_tank(tank()).simulator({"value": 1})


def test_pyomo_units_carry_over():
    m, units = pyo.ConcreteModel(), pyo.units
    m.t = ContinuousSet(bounds=(0, 1))
    m.h = pyo.Var(m.t, bounds=(0, 2), units=units.m)
    m.q = pyo.Var(m.t, bounds=(0, 20), initialize=10, units=units.cm / units.min)
    m.dh = DerivativeVar(m.h, units=units.m / units.min)
    m.balance = pyo.Constraint(
        m.t,
        rule=lambda m, t: m.dh[t] == units.convert(m.q[t], units.m / units.min) - m.h[t] / (10 * units.min),
    )
    result = from_pyomo(m, m.h, m.q, sample_time=1)
    assert result.plant.units == {"h": "m", "q": "cm/min", "time": "min"}
    assert np.allclose(matrices(result), [[-0.1, 0.01]])


def test_noise_drift_and_labels_pass_through_and_the_summary_owns_up():
    result = from_tank(tank(), noise={"h": 0.01}, drift={"valve": 0.002}, units={"h": "m"})
    assert (result.plant.noise.tolist(), result.plant.drift.tolist()) == ([0.01], [0.002])
    assert "h in [1, 9], steady at 4 m" in repr(result) and "sampled, not proven" in repr(result)


def test_the_limits_keep_the_plant_in_the_region():
    assert from_tank(tank()).limits.bounds == {"h": (1, 9), "q": (0, 4)}
    result = from_tank(tank(), limits={"h": (None, 6), "q": (1, 5)}, region={"h": (2, 7)})
    assert result.limits.bounds == {"h": (2, 6), "q": (1, 5)} and result.region == {"h": (2, 7), "q": (1, 5)}
    result = from_tank(tank(), limits=Limits({"h": (3, 5)}, soft=["h"], moves={"q": 0.5}))
    rows = result.limits.rows(result.plant)
    hard = {name for name, penalty in zip(rows.names, rows.penalty, strict=True) if not penalty}
    assert {"h region <= 9", "h region >= 1", "move of q <= 0.5"} <= hard and "h <= 5" not in hard


def test_limits_on_algebraic_variables_and_inequalities_become_safe_linear_ones():
    m = tank()
    m.power = pyo.Constraint(m.t, rule=lambda m, t: m.q[t] * m.h[t] <= 25)
    result = from_tank(m, limits={"out": (None, 2.6)})
    rows = result.limits.rows(result.plant)
    h, q = np.random.default_rng(0).uniform([1, 0], [9, 4], (2000, 2)).T
    allowed = (rows.excess(h[:, None], q[:, None], q[:, None]) <= 0).all(axis=1)
    assert set(result.limits.mixed) == {"out", "power"} and allowed.mean() > 0.3
    assert (1.1 * np.sqrt(h[allowed]) <= 2.6).all() and (q * h)[allowed].max() <= 25


def test_an_inequality_counts_the_whole_range_of_a_param_in_its_bound():
    m = tank()
    m.capacity = pyo.Constraint(m.t, rule=lambda m, t: m.q[t] <= 3 * m.valve)
    (limit,) = from_tank(m).limits.mixed.values()
    assert limit.coefficients == {"q": 1} and 2.6 < limit.high <= 2.7


def test_the_plant_and_its_bound_do_not_depend_on_units():
    m, big, small = pyo.ConcreteModel(), 1e4, 1e-4
    m.t = ContinuousSet(bounds=(0, 1))
    m.h = pyo.Var(m.t, bounds=(small, 9 * small))
    m.q = pyo.Var(m.t, bounds=(0, 4 * big), initialize=2 * big)
    m.dh, m.valve = DerivativeVar(m.h), pyo.Param(initialize=big, mutable=True)
    m.balance = pyo.Constraint(
        m.t, rule=lambda m, t: m.dh[t] / small == (m.q[t] - m.valve * pyo.sqrt(m.h[t] / small)) / big
    )
    restated, plain = from_tank(m, parameters={"valve": (0.9 * big, 1.1 * big)}).plant, from_tank(tank()).plant
    factors = small / np.array([small, big, 1])
    assert np.allclose(restated.transition(np.array([big])) / factors, plain.transition(np.ones(1)))
    assert np.allclose(restated.model_error / factors[:2], plain.model_error, rtol=1e-4)
    assert np.allclose(restated.disturbance / small, plain.disturbance, rtol=1e-4)


def test_an_overflow_that_opens_at_a_level_is_covered():
    def drain(m, t):
        return m.out[t] == m.valve * m.h[t] / 2 + pyo.Expr_if(m.h[t] >= 8.5, 0.2, 0)

    result = from_tank(with_constraint(drain, "drain"), limits={"q": (0, 3)})
    share = used_share(result, lambda h, q, valve: q - valve * h / 2 - 0.2 * (h >= 8.5), [(0.9, 1.1)], 100)
    assert 0.5 < share[0] <= 1


def with_constraint(rule, replaces=None):
    m = tank()
    m.spare = pyo.Var(m.t)
    m.extra = pyo.Constraint(m.t, rule=rule)
    if replaces:
        m.component(replaces).deactivate()
    return m


def linked(m, t):
    return m.q[t] - m.q[0] <= 1 if t else pyo.Constraint.Skip


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (pyo.AbstractModel(), {}, "model: give a ConcreteModel"),
        (pyo.ConcreteModel(), {}, "model: has no DerivativeVar"),
        (tank(), {"sample_time": None}, "sample_time: give a time"),
        (tank(), {"states": "H"}, r"states\.H: .*did you mean 'h'"),
        (tank(), {"states": "out"}, r"states\.out: has no DerivativeVar"),
        (tank(), {"states": tank().h}, r"states\.h: is no Var or mutable Param that this model uses"),
        (tank(), {"inputs": []}, "inputs: is empty"),
        (tank(), {"inputs": ["q", "h"]}, r"model\.h: is listed twice"),
        (tank(mutable=False), {}, r"parameters\.valve: .*mutable=True"),
        (tank(), {"parameters": {"valve": (1.1, 0.9)}}, r"parameters\.valve: .*swap"),
        (tank(), {"parameters": {"valve": (2, 3)}}, r"model\.valve: is 1, outside its range"),
        (tank(bounds=(0, None)), {}, r"region\.h: .*finite range"),
        (tank(), {"region": {"h": (5, 2)}}, r"region\.h: .*swap"),
        (tank(bounds=(-1, 9)), {}, "region: the model's equations have no solution.*from h = -"),
        (tank(), {"steady": {"q": 3.5}}, r"steady: the steady state has h = 12\.25, outside \[1, 9\]"),
        (tank(), {"limits": {"out": (None, 2.01)}}, r"model\.out: .*leaves no room"),
        (with_constraint(lambda m, t: m.out[t] == 1, "drain"), {"parameters": {}}, "An integrator needs"),
        (with_constraint(lambda m, t: m.out[t] == 1, "drain"), {}, r"model\.valve: appears in no equation"),
        (with_constraint(lambda m, t: m.out[t] == m.valve * m.spare[t], "drain"), {}, "too few.*spare"),
        (with_constraint(lambda m, t: m.out[t] == 1), {}, "one equation too many"),
        (with_constraint(lambda m, t: m.h[t] == 1, "drain"), {}, r"model\.extra: .*index is above one"),
        (with_constraint(lambda m, t: m.spare[t] == m.h[t] + 2 + t), {}, r"model\.extra: changes with time"),
        (with_constraint(lambda m, t: m.h[t] <= 7 + t), {}, r"model\.extra: changes with time"),
        (with_constraint(lambda m, t: m.q[t] == 2), {}, r"model\.extra: ties q"),
        (with_constraint(linked), {}, r"model\.extra: links different times"),
    ],
)
def test_errors_name_the_cause(model, arguments, message):
    with pytest.raises(InputError, match=message):
        from_tank(model, **arguments)


def test_a_forgotten_state_and_a_runaway_are_named():
    with pytest.raises(InputError, match=r"states: .*rate of T; list it too"):
        from_pyomo(cstr(), "c", "Tc", sample_time=0.05)
    m = with_constraint(lambda m, t: m.out[t] == 18 - m.h[t] ** 2, "drain")
    with pytest.raises(InputError, match=r"region: .*within a sample.*shorten the sample time"):
        from_tank(m, parameters={})
