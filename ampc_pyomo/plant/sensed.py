"""A scaled plant with its sensors, and with its loads among its states."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.loads import load_nominals, load_ranges, load_rates
from ampc_pyomo.plant.plant import Parameter, Plant
from ampc_pyomo.plant.sampling import sampled
from ampc_pyomo.plant.scaled import ScaledPlant, choose_sizes, scale_plant
from ampc_pyomo.plant.start import resting_states


@dataclass(frozen=True, eq=False)
class SensedPlant:
    """y = C x + ν with |ν| ≤ noise, on a plant whose state is (the user's states, the loads, past inputs).

    A load's range is ±1, and it follows d⁺ = d + δ with its rate as the bound on δ. Measured loads come last among
    the sensors, and have no noise.

    Args:
        names, origin, unit: Each sensor's name, and its reading at y = 0 and per unit of y.
        loads: Where the loads are in the state.
        is_read, jumps: Which loads are measured, and which have no rate.
        start: Each state's stated range at the first step, as a row (low, high); infinite where there is none.
        resting: Which states are at rest then.
    """

    plant: ScaledPlant
    C: Array
    noise: Array
    names: tuple[str, ...]
    origin: Array
    unit: Array
    loads: Indices
    is_read: np.ndarray
    jumps: np.ndarray
    start: Array
    resting: np.ndarray

    @cached_property
    def known(self) -> np.ndarray:
        """Which states a complete reading gives exactly: past inputs, and those with a sensor free of noise."""
        direct = (np.count_nonzero(self.C, axis=1) == 1) & (self.noise == 0)
        return self.C[direct].any(axis=0) | (np.arange(self.C.shape[1]) >= self.plant.measured)

    @cached_property
    def hidden_jumps(self) -> Indices:
        """Where in the state the loads are that may jump unseen."""
        return self.loads[self.jumps & ~self.is_read]

    def scale_reading(self, reading: Array, loads: Array) -> Array:
        return (np.concatenate([reading, loads[self.is_read]]) - self.origin) / self.unit

    def with_fading_loads(self, fading: Array) -> ScaledPlant:
        """The plant with d⁺ = ρ d + δ for ρ = ``fading``, which is stable and so has invariant sets.

        That covers the true load, since δ = (1 − ρ) d⁺ + ρ (d⁺ − d).
        """
        terms, disturbance = self.plant.terms.copy(), self.plant.disturbance.copy()
        terms[0, self.loads, self.loads] = fading
        disturbance[self.loads] = 1 - fading + fading * disturbance[self.loads]
        return replace(self.plant, terms=terms, disturbance=disturbance)


def sense(plant: Plant, scaled: ScaledPlant, noise: Array) -> SensedPlant:
    """A plant's sensors, with this noise, on its scaled form."""
    n, width = len(plant.states), len(scaled.states)
    loads = n + np.arange(len(plant.loads))
    is_read = np.array([load.measured for load in plant.loads.values()], dtype=bool)
    rows = np.vstack([np.pad(plant.sensor_rows, ((0, 0), (0, width - n))), np.eye(width)[loads[is_read]]])
    unit = np.abs(rows * scaled.state_size).max(axis=1)
    unit[unit == 0] = 1.0
    start = np.tile([-np.inf, np.inf], (width, 1))
    for name, pair in plant.start_bounds.items():
        start[plant.states.index(name)] = pair
    start[loads] = load_ranges(plant.loads)
    return SensedPlant(
        plant=scaled,
        C=rows * scaled.state_size / unit[:, None],
        noise=np.pad(noise, (0, is_read.sum())) / unit,
        names=(*plant.sensors, *(name for name, load in plant.loads.items() if load.measured)),
        origin=rows @ scaled.origin[:width],
        unit=unit,
        loads=loads,
        is_read=is_read,
        jumps=np.array([load.rate is None for load in plant.loads.values()], dtype=bool),
        start=(start - scaled.origin[:width, None]) / scaled.state_size[:, None],
        resting=np.pad(resting_states(plant), (0, width - n)),
    )


def scale_with_loads(
    plant: Plant, limits: Limits, Q: Array, R: Array, effort: Array, sizes: Array | None
) -> ScaledPlant:
    """The true plant, free of noise. ``sizes`` are those of its states, inputs and loads; ``effort`` helps choose
    them.
    """
    limits.check_operating_point(plant)
    n, m, count = len(plant.states), len(plant.inputs), len(plant.loads)
    whole, Q = sampled(_loads_as_states(plant)), np.pad(Q, (0, count))
    if sizes is None:
        ranges = {name: load.range for name, load in plant.loads.items()}
        sizes = choose_sizes(whole, replace(limits, bounds={**limits.bounds, **ranges}), Q, effort)
        sizes[n : n + count] = np.ptp(load_ranges(plant.loads), axis=1) / 2
    else:
        sizes = np.concatenate([sizes[:n], sizes[n + m :], sizes[n : n + m]])
    return scale_plant(whole, limits, Q, R, sizes)


def _loads_as_states(plant: Plant) -> Plant:
    """The same plant with each load as a state that is held over the sample, about the middle of its range."""
    n, count = len(plant.states), len(plant.loads)
    middle = load_ranges(plant.loads).mean(axis=1)
    shift, below = middle - load_nominals(plant.loads), ((0, count), (0, 0))
    constant, *terms = (
        Parameter(
            np.pad(np.hstack([own[:, :n], E]), below),
            np.pad(own[:, n:-1], below),
            np.pad(own[:, -1] + E @ shift, (0, count)),
        )
        for own, E in zip(plant.terms, plant.load_terms, strict=True)
    )
    error = np.reshape([load.model_error for load in plant.loads.values()], (count, n)).T
    return Plant(
        states=(*plant.states, *plant.loads),
        inputs=plant.inputs,
        A=constant.A + block_diag(np.zeros((n, n)), np.eye(count) * (plant.time == "discrete")),
        B=constant.B,
        offset=constant.offset,
        parameters=dict(zip(plant.parameters, terms, strict=True)),
        parameter_set=plant.parameter_set,
        disturbance=np.concatenate([plant.disturbance + error @ np.abs(shift), load_rates(plant.loads)]),
        drift=plant.drift,
        model_error=np.pad(np.hstack([plant.model_error[:, :n], error, plant.model_error[:, n:]]), below),
        delay=plant.delay,
        operating_point=np.concatenate([plant.x_operating, middle, plant.u_operating]),
        outputs={name: np.pad(row, (0, count)) for name, row in plant.outputs.items()},
        time=plant.time,
        sample_time=plant.sample_time,
    )
