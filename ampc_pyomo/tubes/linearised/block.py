"""Problem P for a nonlinear plant: a QP on the model as it is linearised along the last plan.

    x_{l+1} = A_l x_l + B_l u_l + c_l,    u_l = ū_l + K_l (x_l − x̄_l) + v_l

Step N + 1 is a steady state of the last linearisation. Each limit is tightened by its back-off. It is hard over the
look-ahead, and later on it yields at a high price, so that the far end of a plan never makes it infeasible.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base.block import declare_custom_block

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import Components, dot, indices, quadratic
from ampc_pyomo.blocks.problem.block import ProblemBlockData
from ampc_pyomo.blocks.problem.builder import Builder, Frame, Pattern
from ampc_pyomo.tubes.linearised.model import SOFT_PRICE, ScaledModel
from ampc_pyomo.tubes.linearised.terminal import TAIL

_RELAXED = 100.0  # so that a hard limit which has to yield outranks those of the far steps
_EXACT = 6e-3  # a shortfall's linear price beside its square's: more than a setpoint pulls over the whole tail
_EARLY = 0.03  # the cushion's share of those prices, so that it is spent to regain the later back-offs
_RESERVE_PRICE = 1e3  # for all of the reserve; as much as a far limit's for a tenth of its range


def frame(model: ScaledModel, horizon: int) -> Frame:
    plant: Any = model
    return Frame(plant, np.zeros((model.m, model.count)), horizon, False, _RELAXED * model.cost_size)


@dataclass(frozen=True, eq=False)
class Linearisation:
    """All of P but its limits' rows, in scaled units. A matrix that ends in a constant column acts on (…, 1).

    Args:
        model: Whose names and limits it has.
        hard: The last step at which hard limits are hard.
        weight: On the signals. Those that have any weight are *tracked*.
        motion: [A B c] at each step.
        algebraic: Likewise for the algebraic variables, from the states at a sample's end and its input.
        control: [K ū − K x̄] at each step.
        free: 1 for an input that is to be chosen, and 0 for one that is given.
        previous: The input that acted until now.
        steady: [Z ζ₀], with which the steady states and input are Z τ + ζ₀.
        reference: For each tracked signal, at each step and then at the steady state.
        terminal_weight: On the last states and input, less the steady ones.
        damping: The weight on v and τ, which keeps a plan near its linearisation.
        side: Each limit's bound at each step, less its back-off.
        reserve: How far the inputs stay inside each of their limits at each step, unless that too has to yield.
        cushion: A further back-off at steps 1 to ``hard``, which yields as the later steps do.
        near: 1 for a limit that the plan comes near, else 0. Its shortfalls then have a linear price too, and so stay
            zero if they can: back-offs that are small would else be traded for the setpoint.
    """

    model: ScaledModel
    hard: int
    weight: Array
    motion: Array
    algebraic: Array
    control: Array
    free: Array
    previous: Array
    steady: Array
    reference: Array
    terminal_weight: Array
    damping: Array
    side: Array
    reserve: Array
    cushion: Array
    near: Array

    @property
    def last(self) -> int:
        return len(self.motion) + 1

    @property
    def structure(self) -> object:
        return self.weight.tobytes()

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        names = (
            "motion",
            "control",
            "free",
            "previous",
            "steady",
            "reference",
            "terminal_weight",
            "damping",
            "side",
            "reserve",
        )
        numbers: dict[str, tuple[Array, Pattern]] = {name: (getattr(self, name), None) for name in names}
        numbers["cushioned"] = self.side[1 : self.hard + 1] - self.cushion, None
        numbers["shortfall_price"] = SOFT_PRICE * _EXACT * self.model.cost_size * np.outer([1, _EARLY], self.near), None
        numbers["least_shortfall"] = self.near - 1, None
        return numbers | ({"algebraic": (self.algebraic, self.model.dependence)} if self.algebraic.size else {})

    def declare(self, builder: Builder) -> None:
        model, numbers, N, n, m = self.model, builder.params, builder.frame.horizon, self.model.n, self.model.m
        u, v = builder.variables("input", N + 1, model.inputs), np.array(builder.corrections[:N])
        x = np.vstack([builder.state[:n], builder.variables("next_state", N + 1, model.states[:n])])
        τ, last = (
            builder.variables("steady_choice", self.steady.shape[1] - 1),
            builder.variables("last_input", model.inputs),
        )
        gap, steady = builder.variables("gap", (*model.states[:n], *model.inputs)), np.concatenate([x[N + 1], u[N]])

        @builder.constraint(indices(m), defines=last)
        def last_input_is(j: int) -> Any:
            return last[j] == numbers["previous"][j]

        @builder.constraint(indices(N, m), defines=u[:N])
        def input_is(l: int, j: int) -> Any:
            return u[l, j] == _affine(numbers["control"][l, j], x[l]) + numbers["free"][l, j] * v[l, j]

        @builder.constraint(indices(n + m), defines=steady)
        def is_steady(i: int) -> Any:
            return steady[i] == _affine(numbers["steady"][i], τ)

        @builder.constraint(indices(n + m), defines=gap)
        def gap_is(i: int) -> Any:
            return gap[i] == [*x[N], *u[N - 1]][i] - steady[i]

        variables = builder.deviation = np.empty((N + 2, model.count), dtype=object)
        variables[0], variables[1:, :n] = builder.state, x[1:]
        variables[1:-1, n:] = self.declare_motion(builder, x, u)
        for k in range(model.count - n):
            variables[-1, n + k] = _affine(numbers["algebraic"][-1, k], steady)
        builder.effort, builder.corrections[0] = np.vstack([u, last]), u[0]

        tracked, names = np.flatnonzero(self.weight.diagonal()), (*model.states, *model.inputs)
        miss = builder.variables("miss", N + 1, tuple(names[i] for i in tracked))

        @builder.constraint(indices(*miss.shape), defines=miss)
        def miss_is(l: int, k: int) -> Any:
            return miss[l, k] == [*variables[l + 1], *u[l]][tracked[k]] - numbers["reference"][l, k]

        weight, moves = self.weight[np.ix_(tracked, tracked)], np.kron([[1, -1], [-1, 1]], model.move_weight)
        builder.costs += [
            quadratic(weight, miss[l]) + quadratic(moves, np.append(u[l - 1] if l else last, u[l])) for l in range(N)
        ]
        builder.costs += [quadratic(TAIL * weight, miss[N]), quadratic(numbers["terminal_weight"], gap)]
        builder.costs += [numbers["damping"][0] * member * member for member in (*v.flat, *τ)]

    def declare_motion(self, builder: Builder, x: Components, u: Components) -> Components:
        """State the dynamics, and return the algebraic variables at steps 1 to N."""
        numbers, N, n = builder.params, builder.frame.horizon, self.model.n

        @builder.constraint(indices(N, n), defines=x[1 : N + 1])
        def predicts(l: int, i: int) -> Any:
            return x[l + 1, i] == _affine(numbers["motion"][l, i], [*x[l], *u[l]])

        levels = np.empty((N, self.model.count - n), dtype=object)
        for l, k in np.ndindex(levels.shape):
            levels[l, k] = _affine(numbers["algebraic"][l, k], [*x[l + 1], *u[l]])
        return levels


@dataclass(frozen=True, eq=False)
class Data:
    """What :class:`ProblemBlockData` asks of its data. ``state`` is the estimate of the variables."""

    frame: Frame
    state: Array
    tube: Linearisation
    target = None

    @property
    def parts(self) -> list[Linearisation]:
        return [self.tube]


@declare_custom_block("LinearisedBlock")
class LinearisedBlockData(ProblemBlockData):
    """Problem P for a nonlinear plant. ``predicted_state`` takes the names of algebraic variables too."""

    def _declare_limits(self, data: Any) -> None:
        builder, model, hard, N = self._builder, data.tube.model, data.tube.hard, data.frame.horizon
        limits, u, numbers = model.limits, builder.effort, builder.params
        rows = {name: row for row, name in enumerate(limits.names)}
        guarded = [name for name, row in rows.items() if limits.hard[row] and not model.on_inputs[row]]
        kept, unsteady = builder.variable("reserve_kept", 0), builder.variable("steady_shortfall", 0)
        # A shortfall is the worst over a part of the plan. So one that cannot be avoided early is still made up later.
        shortfalls: dict[tuple[str, str], Any] = {}

        def shortfall(l: int, name: str) -> Any:
            key = "early" if l <= hard else "middle" if 2 * l <= N + hard else "late", name
            return shortfalls.setdefault(key, builder.variable("shortfall", key))

        def applies(l: int, row: int) -> bool:
            return not limits.previous[row].any() if l > N else l < N if limits.G[row].any() else l > 0

        def level(l: int, row: int) -> Any:
            own = sum(float(limits.F[row, i]) * builder.deviation[l, i] for i in np.flatnonzero(limits.F[row]))
            return own + dot(limits.G[row], u[min(l, N)]) + dot(limits.previous[row], u[l - 1 if l else -1])

        @builder.constraint([0])
        def reserve_is_positive(_: int) -> Any:
            return kept >= 0

        @builder.constraint([(l, name) for l in range(N + 2) for name, row in rows.items() if applies(l, row)])
        def limit(l: int, name: str) -> Any:
            row = rows[name]
            reach, side = level(l, row), numbers["side"][l, row]
            if l > N:
                side += unsteady
            elif name in guarded and l > hard:
                side += shortfall(l, name)
            elif not (limits.hard[row] and model.on_inputs[row]):
                side += builder.excess(l, name)
            elif not limits.previous[row].any():
                reach += numbers["reserve"][l, row] * kept
            return reach <= side

        @builder.constraint([(l, name) for l in range(1, hard + 1) for name in guarded if applies(l, rows[name])])
        def keeps_cushion(l: int, name: str) -> Any:
            row = rows[name]
            return level(l, row) <= numbers["cushioned"][l - 1, row] + shortfall(l, name)

        @builder.constraint(list(shortfalls))
        def shortfall_is_positive(part: str, name: str) -> Any:
            return shortfalls[part, name] >= numbers["least_shortfall"][rows[name]]

        for (part, name), member in shortfalls.items():
            early = int(part == "early")
            builder.costs.append(SOFT_PRICE * model.cost_size * _EARLY**early * member * member)
            builder.costs.append(numbers["shortfall_price"][early, rows[name]] * member)
        builder.costs += [
            SOFT_PRICE * model.cost_size * unsteady**2,
            _RESERVE_PRICE * model.cost_size * (1 - kept) ** 2,
        ]


def linearised_block(data: Data) -> Any:
    """Problem P, ready to attach to any model. Minimise its ``cost``."""
    block = LinearisedBlock(concrete=True)  # type: ignore[name-defined]  # noqa: F821
    block.refresh(data)
    return block


def _affine(numbers: Components, members: Any) -> Any:
    return dot(numbers[:-1], members) + numbers[-1]
