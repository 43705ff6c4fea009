"""Solving and differentiating the equations, at many points at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.dae.formula import Formula
from ampc_pyomo.plant.dae.reader import Equations

# The imaginary step of a derivative. Nothing is subtracted, so it can lie far below rounding.
_STEP = 1e-40
# Newton's method converges quadratically: after a relative step this small, the error is at rounding.
_CONVERGED = 1e-9
_NEWTON_STEPS = 60
_HALVINGS = 30

Values = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Group:
    """Equations that must be solved together, and their unknowns."""

    residuals: list[Formula]
    unknowns: list[str]
    explicit: bool


class Dynamics:
    """dx/dt as a function of a point: the values of ``given``, which start with the states.

    Points are rows. Where the equations have no solution the results are NaN.
    """

    def __init__(self, equations: Equations, given: Sequence[str]) -> None:
        self.equations, self.given = equations, list(given)
        self.groups = _ordered(equations)
        implicit = [name for group in self.groups if not group.explicit for name in group.unknowns]
        self.guess = {name: _first_guess(name, equations) for name in implicit}

    def start_from(self, point: Array) -> None:
        """Start later solves from the solution at this point, so that they stay on its branch."""
        values = self.solve(point[None])
        self.guess = {name: float(values[name][0]) for name in self.guess}

    def solve(self, points: Array, guess: Mapping[str, Any] | None = None, until: str = "") -> Values:
        """Every symbol's value at each point; or only of those that ``until`` needs, and some more."""
        values = {**(guess or self.guess), **dict(zip(self.given, points.T, strict=True))}
        with np.errstate(all="ignore"):
            for group in self.groups:
                if group.explicit:
                    values[group.unknowns[0]] = np.full(len(points), 1j)
                    line = group.residuals[0](values)
                    values[group.unknowns[0]] = -line.real / line.imag
                else:
                    _newton(group, values, len(points))
                if until in group.unknowns:
                    break
        return values

    def rates(self, points: Array) -> Array:
        return self.rates_in(self.solve(points))

    def levels(self, names: Sequence[str], points: Array) -> Array:
        """The values of some symbols, Expressions or inequalities at each point."""
        values = self.solve(points)
        with np.errstate(all="ignore"):
            return np.reshape([self.equations.formula(name)(values) for name in names], (len(names), len(points))).T

    def jacobian(self, point: Array, formulas: Sequence[Formula] | None = None) -> Array:
        """The derivatives of the rates, or of some formulas, along every given symbol at one point.

        For residuals F(y, p) = 0 they follow from dy/dp = −(∂F/∂y)⁻¹ ∂F/∂p.
        """
        values, unknowns = self.solve(point[None]), self.equations.unknowns
        names, residuals = [*unknowns, *self.given], self.equations.residuals
        with np.errstate(all="ignore"):
            slopes = _slopes([*residuals, *(formulas or ())], values, names, 1)[0]
            # A slope that changes with the step is infinite, as that of a square root at zero.
            finite = np.isclose(slopes, _slopes([*residuals, *(formulas or ())], values, names, 1, _STEP**2)[0])
            own, others = np.split(np.where(finite, slopes, np.nan), [len(residuals)])
            inner = solve_each(own[None, :, : len(unknowns)], -own[None, :, len(unknowns) :])[0]
        if formulas is None:
            return inner[[unknowns.index(rate) for rate in self.equations.rates]]
        return others[:, : len(unknowns)] @ inner + others[:, len(unknowns) :]

    def residual_sizes(self, point: Array, given: Array, unknowns: Array) -> Array:
        """How far each residual moves, near a point, when the given symbols and the unknowns move by their sizes."""
        with np.errstate(all="ignore"):
            slopes = _slopes(
                self.equations.residuals, self.solve(point[None]), [*self.given, *self.equations.unknowns], 1
            )[0]
        sizes = np.abs(np.nan_to_num(slopes, posinf=0, neginf=0) * np.append(given, unknowns)).max(axis=1)
        return np.where(sizes > 0, sizes, 1.0)

    def describe(self, point: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.given, point, strict=True))

    def rates_in(self, values: Values) -> Array:
        return np.array([values[rate] for rate in self.equations.rates]).T


def _first_guess(name: str, equations: Equations) -> float:
    low, high = equations.bounds[name]
    inside = (low + high) / 2 if high - low < np.inf else min(max(1.0, low + 1), high - 1)
    return equations.values.get(name, inside)


def _ordered(equations: Equations) -> list[Group]:
    """The block triangular form: the smallest groups, in an order in which each can be solved."""
    residuals, unknowns = equations.residuals, equations.unknowns
    incidence = csr_array([[name in formula.symbols for name in unknowns] for formula in residuals])
    solved_by = maximum_bipartite_matching(incidence, perm_type="row")
    if (solved_by < 0).any():
        loose = solved_by < 0
        for _ in unknowns:  # any unknown that shares an equation with a loose one could be the loose one
            loose |= (solved_by >= 0) & (incidence @ loose)[solved_by]
        names = [name for name, free in zip(unknowns, loose, strict=True) if free and name not in equations.rates]
        raise InputError(
            "model",
            f"has too few equations to determine {', '.join(names or equations.rates)}; fix each Var that is "
            "known, or list it as an input. The model's index must be one at most",
        )
    if spare := [formula for row, formula in enumerate(residuals) if row not in solved_by]:
        raise InputError(
            spare[0].where,
            "is one equation too many for the derivatives and algebraic variables; deactivate it or another, "
            "or free a Var. The model's index must be one at most",
        )
    needs = incidence[solved_by]
    count, labels = connected_components(needs, connection="strong")
    before: dict[int, set[int]] = {label: set() for label in range(count)}
    for row, column in zip(*needs.nonzero(), strict=True):
        before[labels[row]] |= {labels[column]} - {labels[row]}
    groups = []
    for label in TopologicalSorter(before).static_order():
        members = np.flatnonzero(labels == label)
        formulas, names = [residuals[solved_by[i]] for i in members], [unknowns[i] for i in members]
        groups.append(Group(formulas, names, len(names) == 1 and formulas[0].is_linear_in(names[0])))
    return groups


def _slopes(
    formulas: Sequence[Formula], values: Values, names: Sequence[str], count: int, step: float = _STEP
) -> Array:
    """The partial derivatives, as points × formulas × names."""
    nudges = 1j * step * np.eye(len(names))[:, :, None]
    nudged = values | {name: values[name] + nudge for name, nudge in zip(names, nudges, strict=True)}
    rows = [np.broadcast_to(np.imag(formula(nudged)), (len(names), count)) for formula in formulas]
    return np.transpose(rows, (2, 0, 1)) / step


def solve_each(matrices: Array, sides: Array) -> Array:
    """Solve a stack of linear systems, with NaN for those that are singular."""
    regular = np.isfinite(np.linalg.slogdet(matrices)[1])[:, None, None]
    return np.where(regular, np.linalg.solve(np.where(regular, matrices, np.eye(len(sides[0]))), sides), np.nan)


def _newton(group: Group, values: Values, count: int) -> None:
    """Solve one group in place. A step is halved until it shortens the next one, which needs no scaling."""

    def residuals(point: Array) -> Array:
        values.update(zip(group.unknowns, point.T, strict=True))
        return np.transpose([formula(values) for formula in group.residuals])[:, :, None]

    point = np.transpose([np.broadcast_to(values[name], count) for name in group.unknowns])
    error, size, done = residuals(point), np.abs(point), np.zeros(count, dtype=bool)
    for _ in range(_NEWTON_STEPS):
        slopes = _slopes(group.residuals, values, group.unknowns, count)
        step = np.where(error.any(axis=1), -solve_each(slopes, error)[:, :, 0], 0.0)
        size = np.maximum(size, np.abs(point)) + np.finfo(float).tiny
        weight = size + np.abs(step)
        length = np.abs(step / weight).max(axis=1)
        done |= length <= _CONVERGED
        settled = done | np.isnan(length)
        for _ in range(0 if settled.all() else _HALVINGS):
            error = residuals(point + step)
            good = settled | (np.abs(solve_each(slopes, error)[:, :, 0] / weight).max(axis=1) < length)
            if good.all():
                break
            step[~good] /= 2
        point = point + np.nan_to_num(step)
        if settled.all():
            break
    values.update(zip(group.unknowns, np.where(done[:, None], point, np.nan).T, strict=True))
