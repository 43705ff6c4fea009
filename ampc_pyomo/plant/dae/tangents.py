"""A model's slopes at its steady state, and the linear plants that they make.

*Terms* are the matrices [A B E offset] of the constant term and then of each parameter. Their rows are the
differential states and then the outputs, and their columns the differential states, inputs, loads and 1.
"""

from dataclasses import replace

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.dae.dynamics import Dynamics
from ampc_pyomo.plant.dae.region import filled
from ampc_pyomo.plant.dae.remainder import SampledBound
from ampc_pyomo.plant.dae.statement import Statement
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Parameter, Plant
from ampc_pyomo.plant.sampling import sampled

_WIDE = 0.05  # of a state's range: an error per sample that leaves little hope of a design


class LinearisedPlant(Plant):
    """A plant whose disturbance and model error stand for a nonlinear model's curvature."""

    def advice(self, limits: Limits) -> str:
        """What to try when it has no design within these limits."""
        n, point = len(self.states), self.operating_point
        low, high = np.transpose(
            [
                filled(limits.bounds.get(name), (at, at))
                for name, at in zip((*self.states, *self.inputs), point, strict=True)
            ]
        )
        errors = self.disturbance + self.model_error @ np.maximum(high - point, point - low)
        shares = errors / np.where(high > low, high - low, np.inf)[:n]
        whole = 'control the model over its whole range as a NonlinearPlant, with guarantee="look_ahead"'
        if shares.max() < _WIDE:
            return f"If from_pyomo's region cannot be narrowed, {whole}"
        error = f"its error in {self.states[shares.argmax()]} reaches {shares.max():.0%} of that range in one sample"
        return f"from_pyomo's region is too wide for one linear model: {error}. Narrow the region, or {whole}"


def tangents(dynamics: Dynamics, stated: Statement, origin: Array, low: Array, high: Array) -> Array:
    """The terms of the rates and of the outputs' deviations. A parameter's is the secant across its range."""
    n, names = len(stated.states), [*stated.equations.rates, *stated.outputs]
    sloped, formulas = n + len(stated.inputs) + len(stated.loads), list(map(stated.equations.formula, names))
    middle = np.concatenate([origin[:sloped], (low + high)[sloped:] / 2])
    steady = np.append(np.zeros(n), dynamics.levels(stated.outputs, origin[None]))

    def tangent(point: Array) -> Array:
        matrix = np.column_stack(
            [dynamics.jacobian(point, formulas)[:, :sloped], dynamics.levels(names, point[None])[0] - steady]
        )
        if not np.isfinite(matrix).all():
            raise InputError(
                "model", f"has no finite slope at {dynamics.describe(point)}; narrow the ranges, or move the point"
            )
        return matrix

    constant, terms = tangent(middle), []
    for index in range(sloped, sloped + len(stated.parameters)):
        step = (high - low) / 2 * (np.arange(len(middle)) == index)
        terms.append((tangent(middle + step) - tangent(middle - step)) / (2 * step[index] or 1.0))
        constant = constant - middle[index] * terms[-1]
    return np.array([constant, *terms])


def sampled_terms(stated: Statement, slopes: Array) -> Array:
    """The terms over one sample. The outputs are those at its end, to first order in the parameters."""
    n, held, box = len(stated.states), [*stated.inputs, *stated.loads], ParameterSet.box(stated.parameters)
    constant, *terms = (Parameter(matrix[:n, :n], matrix[:n, n:-1], matrix[:n, -1]) for matrix in slopes)
    parameters = dict(zip(stated.parameters, terms, strict=True))
    plant = Plant(
        stated.states,
        held,
        constant.A,
        constant.B,
        parameters,
        box,
        constant.offset,
        time="continuous",
        sample_time=stated.sample_time,
    )
    motion, central = sampled(plant).terms, np.append(1.0, box.center)
    C, moved = np.tensordot(central, slopes[:, n:, :n], 1), np.tensordot(central, motion, 1)
    outputs = C @ motion + slopes[:, n:, :n] @ moved
    outputs[0] -= C @ moved
    outputs[:, :, n:] += slopes[:, n:, n:]
    return np.concatenate([motion, outputs], axis=1)


def linear_plant(stated: Statement, terms: Array, steady: Array, bound: SampledBound | None) -> Plant:
    """The discrete-time plant with its outputs as states; or, without a bound on the error, the continuous-time one."""
    n, m, tables = len(stated.states), len(stated.inputs), stated.tables
    states = (*stated.states, *stated.outputs)[: terms.shape[1]]

    def widened(matrix: Array) -> Array:  # nothing depends on an output
        return np.insert(matrix, [n] * (len(states) - n), 0.0, axis=1)

    def parameter(matrix: Array) -> Parameter:
        loads = dict(zip(stated.loads, matrix[:, n + m : -1].T, strict=True))
        return Parameter(widened(matrix[:, :n]), matrix[:, n : n + m], matrix[:, -1], loads)

    constant, *others = map(parameter, terms)
    errors = np.zeros((len(stated.loads), len(states))) if bound is None else bound.slopes[:, n + m :].T
    measured = stated.measured if set(stated.measured or ()) <= set(states) else None
    dropped = set(stated.outputs) - set(states)
    return (Plant if bound is None else LinearisedPlant)(
        states,
        stated.inputs,
        constant.A,
        constant.B,
        dict(zip(stated.parameters, others, strict=True)),
        ParameterSet.box(stated.parameters),
        offset=constant.offset,
        disturbance=bound and bound.constant,
        model_error=bound and widened(bound.slopes[:, : n + m]),
        noise={name: value for name, value in tables["noise"].items() if name not in dropped},
        drift=tables["drift"],
        operating_point=steady,
        time="continuous" if bound is None else "discrete",
        sample_time=stated.sample_time,
        units={
            name: unit for name, unit in stated.units.items() if name not in dropped and name not in stated.disturbances
        },
        measured=measured,
        start_bounds={name: pair for name, pair in tables["start_bounds"].items() if name not in dropped},
        loads={
            name: replace(load, B=constant.loads[name], model_error=error)
            for (name, load), error in zip(stated.loads.items(), errors, strict=True)
        },
    )
