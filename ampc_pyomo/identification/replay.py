"""Set membership over a whole log."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.errors import InputError, SolverError
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.identification.contradiction import explain
from ampc_pyomo.identification.evidence import Evidence, Steps
from ampc_pyomo.identification.logs.reader import read_log
from ampc_pyomo.identification.programs import Programs
from ampc_pyomo.identification.result import Fit, Identification
from ampc_pyomo.identification.tightening import tighten
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.tolerances import DATA

# Where the strips depend on θ they are made again, at most this often. Newton's method needs about five.
_PASSES = 12
# Another pass is not worth its time once the last one gained less than this share.
_GAIN = 0.01
# A parameter with less than this share in a direction is left out of it.
_SLIGHT = 0.01
# Against the largest, a state's weight is at least this, which keeps the LP well scaled.
_LEAST_WEIGHT = 1e-3


def replay(
    case: Case,
    log: str | Path | pd.DataFrame,
    columns: Mapping[str, str] | None,
    encoding: str | None,
    decimal: str | None,
    solvers: str | Path | Solvers | None,
) -> Identification:
    """Find all θ in the case's set that explain every step of a log within the case's bounds:

        |x⁺ − A(θ) x − B(θ) u − offset(θ)| ≤ disturbance + what noise, model error and drift can add

    A log that no θ explains gives a result with a ``contradiction``, and no ranges.
    """
    plant, prior, stated = case.plant, case.plant.parameter_set, case.plant.disturbance
    with case.locating():
        _require_every_signal(plant)
    programs = Programs(prior.polytope, case.solvers(solvers=solvers).lp)
    data = read_log(log, plant, columns, encoding, decimal)
    steps = Steps(plant, data)
    with case.locating():
        evidence, inside = _best_explanation(steps, programs)
    smallest, needed = _smallest(evidence, programs), np.maximum(evidence.need(inside).max(axis=0), stated)
    consistent = bool((needed <= stated).all())
    bound = evidence.allowance + (stated if consistent else np.maximum(smallest, stated))
    free_fit, unexcited = _least_squares(evidence, bound)
    point = prior.polytope.project(free_fit)
    ranges, tightened, cautions, contradiction = {}, None, list(data.notes), None
    if consistent:
        point = _toward(point, inside, evidence, bound)
        learned = _learned_set(steps, programs, inside)
        ranges = {name: (low, high) for name, (low, high) in zip(prior.names, learned.bounds.tolist(), strict=True)}
        point = np.clip(point, *prior.to_unit(learned.bounds.T))
        tightened, remarks = tighten(case, learned, prior.from_unit(point))
        cautions += remarks
    fit = Fit(data, steps.rows, evidence.residual(point), evidence.allowance + stated)
    if not consistent:
        contradiction = explain(plant, fit, evidence.need(point), needed, prior.from_unit(free_fit))
    return Identification(
        case=case,
        estimate=dict(zip(prior.names, prior.from_unit(point).tolist(), strict=True)),
        ranges=ranges,
        unexcited=tuple(
            _named_direction(direction, prior) for direction in unexcited if (direction * prior.scale).any()
        ),
        smallest_disturbance=dict(zip(plant.states, smallest.tolist(), strict=True)),
        disturbance_factor=_factor(evidence, programs, stated),
        contradiction=contradiction,
        tightened=tightened,
        cautions=tuple(cautions),
        fit=fit,
    )


def _require_every_signal(plant: Plant) -> None:
    instead = "or fit transfer functions from a case that names only plant.inputs and plant.outputs"
    if unmeasured := [name for name in plant.states if name not in plant.sensors]:
        problem = f"leaves out {', '.join(unmeasured)}, and a log narrows a state-space plant only with every state"
        raise InputError("plant.measured", f"{problem}; add what the log has, {instead}")
    if plant.loads:
        cure = "state logged ones as inputs and the others as plant.disturbance"
        raise InputError("plant.loads", f"cannot be set against a log in state space; {cure}, {instead}")


def _best_explanation(steps: Steps, programs: Programs) -> tuple[Evidence, Array]:
    """The point that strains the stated disturbance least, and the evidence as it stands at that point."""
    prior, stated = steps.plant.parameter_set, steps.plant.disturbance

    def exactly_at(point: Array) -> Evidence:
        theta = prior.from_unit(point)
        return steps.evidence(ParameterSet.box(np.column_stack([theta, theta])))

    evidence = exactly_at(np.zeros(prior.dimension)) if steps.depends_on_region else steps.evidence(prior)
    tried: list[tuple[float, Array]] = []
    for _ in range(_PASSES):
        bound = np.maximum(stated, _smallest(evidence, programs))
        relative = bound / evidence.size
        weight = evidence.size * np.maximum(relative, _LEAST_WEIGHT * (relative.max() or 1.0))
        point = _solved(programs.least_growth(evidence, bound, weight))
        if not steps.depends_on_region:
            return evidence, point
        promised, evidence = evidence.need(point).max(axis=0), exactly_at(point)
        need = evidence.need(point).max(axis=0)
        tried.append((float(((need - stated) / evidence.size).max()), point))
        as_promised = (np.abs(need - promised) <= _GAIN * np.abs(promised) + DATA * evidence.size).all()
        if as_promised and (tried[-1][0] <= 0 or (promised > stated).any()):
            return evidence, point
    point = min(tried, key=lambda attempt: attempt[0])[1]
    return exactly_at(point), point


def _smallest(evidence: Evidence, programs: Programs) -> Array:
    """For each state, the least bound that some θ meets, whatever that θ asks of the other states."""
    alone = map(evidence.of_state, range(len(evidence.size)))
    needs = [one.need(_solved(programs.least_growth(one, np.zeros(1), one.size))).max() for one in alone]
    return np.maximum(needs, 0.0)


def _factor(evidence: Evidence, programs: Programs, stated: Array) -> float | None:
    """The least multiple of the stated bounds that one θ meets, if any does."""
    given = stated > 0
    point = programs.least_growth(evidence, 0 * stated, stated) if given.any() else None
    if point is None:
        return None
    need = evidence.need(point).max(axis=0)
    if (need > DATA * evidence.size)[~given].any():
        return None
    return float((need[given] / stated[given]).max(initial=0.0))


def _solved(point: Array | None) -> Array:
    if point is None:
        raise SolverError("the LP solver took a set for empty; choose another for the role lp")
    return point


def _learned_set(steps: Steps, programs: Programs, inside: Array) -> ParameterSet:
    """The stated set, cut to the guaranteed ranges. Each pass bounds sampling and noise over the last one's set."""
    region = prior = steps.plant.parameter_set
    for _ in range(_PASSES if prior.dimension else 0):
        offsets, before = region.polytope.offsets.copy(), np.ptp(region.bounds, axis=1)
        box = programs.box(steps.evidence(region), steps.plant.disturbance, inside)
        offsets[: len(box)] = np.minimum(offsets[: len(box)], box)
        region = prior.narrowed(Polytope(prior.polytope.normals, offsets))
        if not steps.depends_on_region or (np.ptp(region.bounds, axis=1) >= (1 - _GAIN) * before).all():
            break
    return region


def _least_squares(evidence: Evidence, bound: Array) -> tuple[Array, Array]:
    """The fit with each step weighted by its bound, and the directions that the log did not excite.

    Along these, a move across the whole stated range shifts no prediction by more than its bound. A prior as wide
    as the stated set keeps the fit near the set's middle there.
    """
    dimension = evidence.regressor.shape[2]
    rows = (evidence.regressor / bound[:, :, None]).reshape(bound.size, dimension)
    system = np.column_stack([rows, (evidence.observed / bound).ravel()])
    system = np.vstack([system, np.eye(dimension, dimension + 1)])
    triangle = np.asarray(np.linalg.qr(system, mode="r"))[:dimension]
    silent = ~rows.any(axis=0)  # these are named one by one, and not in arbitrary mixtures
    axes = np.vstack([np.eye(dimension)[silent], np.linalg.svd(triangle[:, :-1] * ~silent)[2][: (~silent).sum()]])
    return np.linalg.solve(triangle[:, :-1], triangle[:, -1]), axes[2 * np.abs(rows @ axes.T).max(axis=0) <= 1]


def _toward(target: Array, inside: Array, evidence: Evidence, bound: Array) -> Array:
    """The point nearest to ``target`` on the line from ``inside`` that still explains every step."""
    change = evidence.regressor @ (target - inside)
    room = np.maximum(bound + np.sign(change) * evidence.residual(inside), 0.0)
    binding = np.abs(change) > room
    return inside + (room[binding] / np.abs(change[binding])).min(initial=1.0) * (target - inside)


def _named_direction(direction: Array, prior: ParameterSet) -> dict[str, float]:
    """A direction in the parameters' own units, with 1 for the parameter that it moves most."""
    change = direction * prior.scale
    lead = change[np.abs(direction).round(6).argmax()]
    parts = zip(prior.names, direction, change, strict=True)
    return {name: float(value / lead) for name, share, value in parts if abs(share) > _SLIGHT}
