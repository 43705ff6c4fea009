"""What the tube on step responses and textbook DMC share: the free response, problem P and the plan."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import AmpcError, InputError, NotApplicableError
from ampc_pyomo.files.forms import Form
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.loads import load_nominals
from ampc_pyomo.plant.transfer.channel import Ranges
from ampc_pyomo.plant.transfer.plant import TransferPlant
from ampc_pyomo.plant.transfer.review import singular_gains
from ampc_pyomo.tolerances import ZERO
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.protocol import Memory, Plan, Sample, Task, Tube
from ampc_pyomo.tubes.step_response import certificate
from ampc_pyomo.tubes.step_response.block import problem_block
from ampc_pyomo.tubes.step_response.cover import Cover, Covers, cover_plant
from ampc_pyomo.tubes.step_response.frame import Frame, Rows
from ampc_pyomo.tubes.step_response.history import History, advanced, at_rest
from ampc_pyomo.tubes.step_response.kalman import Estimate
from ampc_pyomo.tubes.step_response.membership import Membership
from ampc_pyomo.tubes.step_response.model import ResponseModel
from ampc_pyomo.tubes.step_response.planner import ResponsePlanner
from ampc_pyomo.tubes.step_response.problem import Forecast, ProblemData, Uncertainty
from ampc_pyomo.tubes.step_response.sizes import typical_sizes
from ampc_pyomo.tubes.step_response.target import references

_NOWHERE = Polytope(np.zeros((0, 0)), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Knowledge:
    """``history`` is None before the first reading. ``preview`` has the measured loads' values after this sample."""

    history: History | None = None
    membership: Membership | None = None
    estimate: Estimate | None = None
    preview: Array | None = None


class _Each:
    """The saved form of a tuple."""

    def __init__(self, form: Form) -> None:
        self._form = form

    def write(self, values: Any) -> Any:
        return [self._form.write(value) for value in values]

    def read(self, data: Any) -> Any:
        return tuple(map(self._form.read, data))


_COVER = Form(
    Cover,
    *("mean", "components", "ends", "residual", "band", "keys", "cell_values", "cell_ends"),
    *("rise", "fall", "pulse", "remaining", "peak", "bend", "proven"),
)


class ResponseTube(Tube):
    """A controller on a transfer matrix. Its design is the covers of the channels, and its plan is the inputs."""

    plant_kind = TransferPlant
    design_form = Form(Covers, "decay", channels=_Each(_COVER))
    knowledge_form = Form(
        Knowledge,
        "preview",
        history=Form(History, "input", "loads", "load_error", "response", "slope", "residual"),
        membership=Form(Membership, "normals", "middle", "radius", "usage", "bases", "turn", "outputs"),
        estimate=Form(Estimate, "mean", "covariance"),
    )
    _covered: "WeakKeyDictionary[TransferPlant, Covers]"  # a plant's covers serve all its controllers

    def __init__(self, task: Task, bounds: Ranges, guarantee: str) -> None:
        super().__init__(task)
        self.plant: TransferPlant = task.plant
        self.sizes = typical_sizes(task) if task.sizes is None else task.sizes
        self._bounds, self._guarantee = bounds, guarantee
        self._frame: Frame | None = None

    @classmethod
    def obstacle(cls, task: Task) -> AmpcError | None:
        if task.K is not None:
            return NotApplicableError("controller.K", "has no meaning for a transfer matrix; remove it")
        if task.worst_case:
            return NotApplicableError("controller.cost", "worst_case needs a state-space plant; use estimate")
        return None

    def designs(self) -> Iterator[Covers]:
        if self.plant not in self._covered:
            self._covered[self.plant] = cover_plant(self.plant, self._bounds)
        self.frame(self._covered[self.plant])
        yield self._covered[self.plant]

    def frame(self, design: Covers) -> Frame:
        if self._frame is None or self._frame.model.covers is not design:
            self._covered.setdefault(self.plant, design)  # a loaded one serves later updates
            self._frame = Frame(self.task, ResponseModel(self.plant, self._bounds, design, self.sizes), self._guarantee)
        return self._frame

    @property
    def scaled(self) -> ResponseModel:  # type: ignore[override]
        return (self._frame or self.frame(next(self.designs()))).model

    def describe(self, design: Covers) -> dict[str, str]:
        frame, plant = self.frame(design), self.plant
        retreat = f", and {frame.moves - frame.horizon} more to retreat" * (frame.moves > frame.horizon)
        lines = {"Horizon": f"{frame.horizon} moves{retreat}; outputs predicted for {frame.last} samples"}
        weighted = np.flatnonzero(frame.Q.any(axis=0)).tolist()
        if (theta := singular_gains(plant, weighted)) is not None:
            gains = np.array2string(plant.gains(theta)[weighted, : len(plant.inputs)], precision=4, threshold=64)
            lines["Gain matrix"] = (
                f"can be singular within its ranges, between its centre and {' '.join(gains.split())}. "
                "Near such gains the setpoints may be out of reach"
            )
        return lines

    def prior(self) -> Knowledge:
        return Knowledge()

    def take_over(self, memory: Memory, design: Any) -> Memory:
        # What is known is stated in the old covers' components, and covers depend on the plant alone.
        return replace(memory, tube=self, plan=None)

    def check_setpoint(self, setpoint: Mapping[str, float]) -> None:
        for name in setpoint:
            k = int(self.plant.signal(name, f"setpoint.{name}").argmax())
            if k < len(self.task.Q) and not self.task.Q[k].any():
                cure = "give it a weight in controller.Q, or leave it to its limits"
                raise InputError(f"setpoint.{name}", f"cannot be followed, since the output has no weight; {cure}")

    def planner(self, memory: Memory) -> ResponsePlanner:
        return ResponsePlanner(self.problem(memory), self.task.solvers.problem)

    def problem(self, memory: Memory) -> ProblemData:
        frame, known = self.frame(memory.design), memory.knowledge
        if known.history is None:  # the model can be asked for before any reading
            nothing = np.full((1, len(self.plant.loads)), np.nan)
            sample = Sample(self.plant.sensor_rows @ self.plant.x_operating, self.plant.u_operating, nothing)
            known = self.restart(memory, sample).knowledge
        last, pinned = known.history.input, np.full((frame.moves, len(frame.S)), np.nan)
        held = self._scaled_input(np.array([memory.manual.get(name, np.nan) for name in self.plant.inputs]))
        manual = ~np.isnan(held)
        pinned[:, manual], pinned[0, manual] = 0.0, (held - last)[manual]
        if memory.committed and memory.input is not None:
            pinned[0] = self._scaled_input(memory.input) - last
        forecast = self._forecast(frame, known)
        aims = references(frame, forecast, last, held, memory.setpoint, memory.preview)
        room = frame.bound - (frame.G + frame.previous) @ last
        # The operator answers for the limits of an input in manual.
        room[~frame.F.any(axis=1) & ~frame.G[:, ~manual].any(axis=1)] = np.inf

        def sides(rows: Rows) -> Array:
            return np.where(memory.committed & (rows.step == 0), np.inf, room[rows.limit])

        tube = self._uncertainty(frame, replace(memory, knowledge=known), sides(frame.robust) - frame.robust_back_off)
        exact = sides(frame.exact) - frame.exact_back_off
        return ProblemData(frame, last, pinned, forecast, *aims, exact, sides(frame.predicted), tube)

    def is_hopeless(self, memory: Memory) -> bool:
        return True

    def plan(self, memory: Memory, planner: Any) -> Plan:
        data, N = planner.stated, self.task.horizon
        inputs = data.last + planner.solver.moves.reshape(data.pinned.shape).cumsum(axis=0)
        steady = data.forecast.steady + data.forecast.gains @ (inputs[N - 1] - data.last)
        level = data.forecast.free[-1] + data.prediction[-1] @ planner.solver.moves
        outputs = np.where(data.frame.model.integrates, level, steady)
        return Plan(inputs, outputs, _NOWHERE.normals, _NOWHERE.normals, _NOWHERE, inputs[N - 1])

    def idle(self, memory: Memory) -> Array:
        return memory.knowledge.history.input[None]

    def binding(self, memory: Memory, planner: Any) -> list[str]:
        return planner.binding()

    def covers(self, memory: Memory, plan: Plan) -> bool:
        """A plan is dropped as soon as the plant leaves it. Only under ``always`` does it vouch for later samples."""
        return self._guarantee == "always"

    def input(self, memory: Memory, corrections: Array) -> Array:
        return self.plant.u_operating + self.sizes[len(self.plant.outputs) :] * corrections[0]

    def target(self, memory: Memory, plan: Plan) -> Array:
        return self.plant.operating_point + self.sizes * np.append(plan.steady_state, np.asarray(plan.steady_input))

    def block(self, memory: Memory, name: str) -> Any:
        if name != "problem":
            raise InputError("block", f"{name!r} is unknown; a transfer matrix has only the block 'problem'")
        block = problem_block(self.problem(memory))
        block.lower_by_duality()
        return block

    def solved_model(self, memory: Memory, name: str, route: str) -> tuple[Any, float]:
        return self.block(memory, name)  # which raises, since there is no other block

    def check_model(self, task: Task) -> Iterator[Check]:
        return certificate.check_frame(task, self.frame(self.scaled.covers))

    @abstractmethod
    def _estimated(self, frame: Frame, known: Knowledge) -> tuple[Array, Array]:
        """Each output's estimate of (1, ξ), and what is added to its predictions, as steps × outputs."""

    def _uncertainty(self, frame: Frame, memory: Memory, sides: Array) -> Uncertainty | None:
        return None

    def _forecast(self, frame: Frame, known: Any) -> Forecast:
        model, past, m = frame.model, known.history, len(frame.S)
        point, added = self._estimated(frame, known)
        end = len(added) - 1
        free = (model.extended(past.response, past.slope, end) @ point[:, :, None])[:, :, 0].T + added
        if known.preview is not None:
            changes = np.diff(known.preview[: frame.horizon + frame.delays.max()], axis=0, prepend=past.loads[None])
            responses = (model.extended(model.basis[:, m:], model.slopes[:, m:], end) @ point[:, None, :, None])[..., 0]
            for step, change in enumerate(changes, start=1):
                free[step:] += (change @ responses).T[:-step]
        steps = (frame.basis @ point[:, None, :, None])[..., 0].transpose(2, 0, 1)
        ends = np.where(model.integrates[:, None, None], model.slopes[:, :m], model.basis[:, :m, -1])
        steady = free[-1] - model.integrates * free[-2]
        return Forecast(free[: frame.last + 1], steps, steady, (ends @ point[:, :, None])[..., 0])

    def _followed(self, memory: Memory, sample: Sample, fresh: bool = False) -> tuple[Knowledge, Array | None]:
        """The knowledge with its history at this sample, and how far each w may have moved; None at the start."""
        model, known = self.frame(memory.design).model, memory.knowledge
        given = (sample.loads - load_nominals(self.plant.loads))[:, model.measured]
        ranges, past, applied = model.load_ranges[model.measured], known.history, self._scaled_input(sample.applied)
        if past is not None and not fresh:
            reach = past.load_error + (1 + sample.doubt) * model.load_rates[model.measured]
            ranges = (past.loads[:, None] + np.outer(reach, [-1, 1])).clip(ranges[:, :1], ranges[:, 1:])
        loads = np.where(np.isnan(given[:1].T), ranges, given[:1].T)
        history, drift = (
            (at_rest(model, applied, loads), None)
            if past is None
            else advanced(model, past, applied, loads, sample.doubt)
        )
        preview = np.where(np.isnan(given[1:]), history.loads, given[1:]) if len(given) > 1 else None
        return replace(known, history=history, preview=preview), drift

    def _shifted(self, memory: Memory, sample: Sample) -> Plan | None:
        """The last plan a sample on, if the plant has kept to it."""
        plan = memory.plan
        if (
            plan is None
            or sample.doubt
            or np.abs(plan.corrections[0] - self._scaled_input(sample.applied)).max() > 30 * ZERO
        ):
            return None
        return plan.shifted()

    def _scaled_input(self, u: Array) -> Array:
        return (u - self.plant.u_operating) / self.sizes[len(self.plant.outputs) :]

    def _by_output(self, values: Array, absent: float) -> Array:
        """Values of the sensors, scaled, in the order of the outputs."""
        scaled = np.full(len(self.plant.outputs), absent)
        scaled[self.plant.sensor_rows.argmax(axis=1)] = values
        return scaled / self.sizes[: len(scaled)]

    def _scaled_reading(self, sample: Sample) -> Array:
        return self._by_output(sample.reading - self.plant.sensor_rows @ self.plant.x_operating, np.nan)
