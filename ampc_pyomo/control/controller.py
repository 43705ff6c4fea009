"""The controller, as its user sees it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from ampc_pyomo.arrays import Array, by_name
from ampc_pyomo.control.methods import PARTS, TUBES, make_task
from ampc_pyomo.control.move import Move
from ampc_pyomo.control.read_only import read_only, refuse_change
from ampc_pyomo.control.samples import Refusals
from ampc_pyomo.control.saved import SavedController, read_controller, write_controller
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.control.start import Starter, fresh_memory
from ampc_pyomo.control.stepper import Stepper
from ampc_pyomo.control.switch import redesigned, trying, updated
from ampc_pyomo.errors import ContradictionError, InputError
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.nonlinear.saved import with_model
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.solvers.configuration.health import require_usable
from ampc_pyomo.solvers.export import export_model
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.program import Outcome
from ampc_pyomo.tubes.planner import Planner
from ampc_pyomo.tubes.protocol import Memory, Promise, Sample, StateEstimate


class Controller:
    """A robust adaptive tube MPC. Call :meth:`step` once a sample. It can be deep-copied and pickled.

    Args:
        plant: What it controls.
        limits: What it keeps to. These and the settings change only through :meth:`update`.
        settings: Its horizon, weights and method.
        solvers: By default HiGHS, with Clarabel for matrix inequalities.
        start: The first reading, if known. The design is chosen so as to cover it.

    Raises:
        InputError: The arguments do not fit together, or the method does not cover the case.
        DesignError: No safe controller was found. The message gives the cause and a cure.

    >>> from ampc_pyomo import load_case
    >>> case = load_case("zhang_shi")
    >>> controller = Controller(case.plant, case.limits, case.settings)
    >>> controller.step([8, 8]).u.round(2)
    array([1.14])
    """

    plant: Any
    limits: Limits
    settings: ControllerSettings
    solvers: Solvers
    _memory: Memory
    _refused: Refusals

    def __init__(
        self,
        plant: AnyPlant,
        limits: Limits,
        settings: ControllerSettings,
        solvers: Solvers | None = None,
        start: Any = None,
    ) -> None:
        require_usable(solvers := solvers or Solvers())
        limits, settings = read_only(limits, "limits"), read_only(settings, "settings")
        starter = Starter(make_task(plant, limits, settings, solvers), PARTS[settings.method].tubes)
        self._begin(settings, starter, next(starter.candidates()))
        self._awaited: list[str] = []
        if start is not None:
            memory, sample = self._read(self._stepper.reader.reading(start))
            with suppress(ContradictionError):  # the first step will say so
                chosen = starter.solve(self._planner, memory.tube.update(memory, sample), sample)[0]
                self._start = fresh_memory(chosen.tube, chosen.first)
            self.reset()

    def step(
        self,
        x: Any,
        setpoint: Mapping[str, Any] | None = None,
        applied: Any = None,
        loads: Mapping[str, Any] | None = None,
        manual: Mapping[str, float | None] | None = None,
    ) -> Move:
        """Learn from a reading and choose the next input. All values are in the user's absolute units.

        A call that raises changes nothing, and can be made again with the same reading. If the next call brings another
        reading, a sample may have passed, and nothing is learned across it.

        Args:
            x: The reading: a value for each of ``plant.sensors``, in order or by name. None stands for a sensor that
                gave nothing, and None alone for all of them.
            setpoint: Values for named states, outputs or inputs. They hold until others are given; ``{}`` ends them.
                A sequence is a preview from this sample on, whose last value holds.
            applied: The input that really acted since the last step, where it differed from the move.
                At the first step it is the input that acted until now; by default, the operating point's.
            loads: Each measured load's value by name: a number, a preview, or None if its sensor gave nothing.
            manual: The inputs that the operator holds at this step, with their values; None leaves one where it is.

        Returns:
            The input to apply, with its status.

        Raises:
            InputError: An argument is malformed.
            ContradictionError: No plant within the stated bounds explains the reading, or a load breaks its own.
            InfeasibleError: No move is known to keep the limits.
            SolverError: The solver failed, and no earlier plan can stand in.
        """
        reading = None
        try:
            reading = self._stepper.reader.reading(x)
            memory, sample = self._read(reading, setpoint, applied, loads, manual, stepping=True)
            move, self._memory = self._stepper.step(memory, sample)
        except BaseException as error:
            self._refused = self._refused.after(reading, error)
            raise
        self._refused = _NO_REFUSALS
        return move

    def solve(self, x: Any, setpoint: Mapping[str, Any] | None = None, loads: Mapping[str, Any] | None = None) -> Move:
        """Solve problem P at any reading with what is known now. Nothing is learned or remembered.

        Args:
            x: A reading, as for :meth:`step`. Unmeasured states are where it puts them as the next reading or, if it
                cannot be that, as a first one.
            setpoint: As for :meth:`step`.
            loads: As for :meth:`step`; one left out gave nothing.

        Returns:
            The optimal move there.

        Raises:
            InfeasibleError: There is no safe move. The message names the limit to blame.
        """
        return self._stepper.solve(self._suppose(x, setpoint, loads))

    def covers(self, x: Any, loads: Mapping[str, Any] | None = None) -> bool:
        """Whether :meth:`solve` would find a safe move. This skips the search for the limit to blame.

        Args:
            x: A reading, as for :meth:`solve`.
            loads: As for :meth:`solve`.
        """
        memory = self._suppose(x, None, loads)
        solution = self._planner.solve(memory.tube.problem(memory))
        if solution.outcome not in (Outcome.OPTIMAL, Outcome.INFEASIBLE):
            raise self._stepper.refusal(memory, solution)
        return solution.outcome == Outcome.OPTIMAL

    def update(self, limits: Limits | None = None, settings: ControllerSettings | None = None) -> None:
        """Design for other limits or settings between two samples, and keep all that was learned.

        Constraints added to ``model`` stay in force. On any error the controller stays as it was.

        Args:
            limits: All the limits from the next step on. By default they stay.
            settings: Likewise. The method, the estimator and the guarantee cannot change.

        Raises:
            InputError: The limits or settings do not fit the plant.
            DesignError: No safe controller was found for them.
            InfeasibleError: They cannot be kept from the plant's present state. The message says which.
        """
        for name, given, kind in (("limits", limits, Limits), ("settings", settings, ControllerSettings)):
            if not isinstance(given, kind | None):
                raise InputError(name, f"give a whole {kind.__name__}, such as replace(controller.{name}, ...)")
        limits, settings = read_only(limits or self.limits, "limits"), read_only(settings or self.settings, "settings")
        for name in ("method", "estimator", "guarantee"):
            if getattr(settings, name) != getattr(self.settings, name):
                raise InputError(f"controller.{name}", "cannot change on a live controller; make a new Controller")
        memory, planner = self._memory, self._planner
        task = make_task(self.plant, limits, settings, self.solvers, memory.tube.sizes)
        starter = Starter(task, [type(memory.tube)])
        with trying(planner):
            kept = updated(planner, memory, task, starter)
        refused = self._refused
        self._begin(settings, starter, fresh_memory(kept.tube, kept.first), planner)
        self._memory, self._refused = replace(kept, redesigned=1.0), refused

    def redesign(self) -> bool:
        """Design the gain and the tube for the parameter set as it has been learned, between two samples.

        Returns:
            Whether the controller switched. It does so only where the new problem is feasible and costs no more.
        """
        old = self._memory
        if old.plan is not None:
            stated = self._planner.stated
            self._memory = redesigned(self._planner, old, committed=True)
            if self._memory.design is old.design:
                self._planner.solve(stated)
        return self._memory.design is not old.design

    def reset(self, keep_learned: bool = False) -> None:
        """Start afresh, as after a pause of unknown length.

        Args:
            keep_learned: Keep the setpoints and, unless parameters drift, the parameter set.
        """
        kept = replace(self._memory, preview={}, manual={}, suspended=False, loads=None)
        self._memory, self._refused = kept.tube.resume(kept) if keep_learned else self._start, _NO_REFUSALS
        self._planner.solver.forget()

    @property
    def scaled(self) -> Any:
        """The plant as the design sees it: sampled, in scaled deviations from the operating point."""
        return self._memory.tube.scaled

    @property
    def method(self) -> str:
        """The method's name."""
        return self.settings.method

    @property
    def model(self) -> Any:
        """The live Pyomo model; problem P is its block ``mpc``. What you add holds from the next step on."""
        return self._planner.model

    @property
    def promise(self) -> Promise:
        """What holds after a move marked optimal, and whether that is proven."""
        return self._memory.tube.promise(self.design)

    @property
    def parameter_set(self) -> ParameterSet:
        """Where the true parameters must lie, given the data so far."""
        return self._memory.tube.parameter_set(self._memory)

    @property
    def estimate(self) -> Array:
        """The parameter values that costs are predicted with."""
        return self._memory.tube.parameter_estimate(self._memory)

    @property
    def state_estimate(self) -> Array | None:
        """The estimate of each of ``plant.variables`` at the last step, in the user's units. None before the first."""
        return None if (known := self.estimates()) is None else known.values[: len(self.plant.variables)]

    @property
    def state_bounds(self) -> Array | None:
        """Where each of those must lie, as a row (low, high)."""
        return None if (known := self.estimates()) is None else known.bounds[: len(self.plant.variables)]

    @property
    def load_estimate(self) -> Array | None:
        """The estimate of each load at the last step, in the user's units. None before the first."""
        return None if (known := self.estimates()) is None else known.values[len(self.plant.variables) :]

    @property
    def load_bounds(self) -> Array | None:
        """Where each load must lie, as a row (low, high)."""
        return None if (known := self.estimates()) is None else known.bounds[len(self.plant.variables) :]

    @property
    def design(self) -> Any:
        """The gain, tube and terminal sets as they stand, in the units of ``scaled``."""
        return self._memory.design

    def estimates(self) -> StateEstimate | None:
        """The estimates and bounds of the variables and the loads together. None before the first step."""
        return self._memory.tube.state_estimate(self._memory)

    def binding(self) -> list[str]:
        """The limits, and your constraints, that the last solution of P presses against somewhere in its plan."""
        return self._memory.tube.binding(self._memory, self._planner) if self._memory.step else []

    def describe(self) -> dict[str, str]:
        """The design and its margins, in words."""
        return {"Method": self.method, "Guarantee": self.promise.text} | self._memory.tube.describe(self.design)

    def block(self, name: str = "problem", x: Any = None, setpoint: Mapping[str, Any] | None = None) -> Any:
        """A fresh Pyomo block for a model of your own, with what is known now.

        Args:
            name: ``"problem"`` for P, or one of the design's problems, such as ``"cost_bound"``.
            x: The reading at which P is posed.
            setpoint: P's setpoints, as for :meth:`step`.

        Raises:
            InputError: The name is unknown, or P lacks its reading.
        """
        if name == "problem" and x is None:
            raise InputError("x", "is missing; give the state at which to pose the problem")
        memory = self._memory if x is None else self._suppose(x, setpoint)
        return memory.tube.block(memory, name)

    def export(self, path: str | Path, block: str = "problem") -> float:
        """Write one of the controller's problems as a file for another solver.

        Args:
            path: An .lp, .mps or .nl file.
            block: A name as for :meth:`block`. P is written as last posed.

        Returns:
            The problem's optimal value.
        """
        path, memory = Path(path), self._memory
        if block == "problem":
            return self._planner.export(path)
        model, value = memory.tube.solved_model(memory, block, "nlp" if path.suffix.lower() == ".nl" else "lp")
        export_model(model, path)
        return value

    def save(self, path: str | Path) -> None:
        """Write the whole state atomically. Of the constraints added to ``model``, only the names are kept.

        Args:
            path: The JSON file to write.
        """
        write_controller(self._saved(sorted({*self._awaited, *self._planner.added_names()})), path)

    @classmethod
    def load(
        cls, path: str | Path, solvers: Solvers | None = None, drop_constraints: bool = False, model: Any = None
    ) -> "Controller":
        """A saved controller, which goes on with the same moves.

        Args:
            path: A file that :meth:`save` wrote, in this or an earlier release.
            solvers: In place of those that it was saved with.
            drop_constraints: Go on without the constraints that had been added. Else it refuses to step until they
                are added again.
            model: For a ``NonlinearPlant``, whose equations are not saved: its Pyomo model, or the plant itself.

        Raises:
            InputError: The file is damaged, or comes from a later release; or the model is another.
        """
        saved, controller = read_controller(path), cls.__new__(cls)
        saved = replace(saved, solvers=solvers or saved.solvers, added=[] if drop_constraints else saved.added)
        controller._restore(replace(saved, plant=with_model(saved.plant, model)), None)
        return controller

    def __getstate__(self) -> tuple[SavedController, Planner]:
        return self._saved(self._awaited), self._planner

    def __setstate__(self, state: tuple[SavedController, Planner]) -> None:
        self._restore(*state)

    def __copy__(self) -> "Controller":
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("plant", "limits", "settings", "solvers"):
            refuse_change(name)
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"Controller({self.method}, step {self._memory.step}, {self.plant!r}, {self.parameter_set!r})"

    def _begin(
        self, settings: ControllerSettings, starter: Starter, start: Memory, planner: Planner | None = None
    ) -> None:
        task = start.tube.task
        vars(self).update(plant=task.plant, limits=task.limits, settings=settings, solvers=task.solvers)
        self._start = self._memory = start
        self._refused = _NO_REFUSALS
        self._planner: Planner = planner or start.tube.planner(start)
        self._stepper: Stepper = Stepper(starter, start, self._planner, settings)

    def _saved(self, added: list[str]) -> SavedController:
        tube = self._memory.tube
        memory = replace(self._memory, tube=cast(Any, tube.name))
        stated = self.plant, self.limits, self.settings, self.solvers
        return SavedController(*stated, memory, added, tube.sizes, self._refused)

    def _restore(self, saved: SavedController, planner: Planner | None) -> None:
        require_usable(saved.solvers)
        limits, settings = read_only(saved.limits, "limits"), read_only(saved.settings, "settings")
        task = make_task(saved.plant, limits, settings, saved.solvers, saved.sizes)
        tube = TUBES[str(saved.memory.tube)](task)
        starter = Starter(task, PARTS[settings.method].tubes)
        self._begin(settings, starter, fresh_memory(tube, saved.memory.first), planner)
        self._memory, self._refused, self._awaited = replace(saved.memory, tube=tube), saved.refused, list(saved.added)

    def _read(
        self,
        reading: Array,
        setpoint: Any = None,
        applied: Any = None,
        loads: Any = None,
        manual: Any = None,
        stepping: bool = False,
    ) -> tuple[Memory, Sample]:
        """The memory with these setpoints and inputs, and the checked sample."""
        if missing := [name for name in self._awaited if self.model.find_component(name) is None]:
            cure = "add them to controller.model again, or load with drop_constraints=True"
            raise InputError("model", f"lacks the constraints {', '.join(missing)} that it was saved with; {cure}")
        self._awaited, memory, reader = [], self._memory, self._stepper.reader
        if applied is not None:
            memory = replace(memory, input=by_name(applied, self.plant.inputs, "applied"))
        memory, last = reader.with_setpoint(memory, setpoint), self._stepper.last_input(memory)
        if manual is not None or memory.manual:
            memory = replace(memory, manual=reader.manual(manual, last))
        doubt = self._refused.doubt(reading) if stepping and memory.step else 0
        if doubt and self._refused.bad_input:
            memory = replace(memory, suspended=True)
        return memory, Sample(reading, last, reader.loads(loads, required=stepping), doubt)

    def _suppose(self, x: Any, setpoint: Any, loads: Any = None) -> Memory:
        memory, sample = self._read(self._stepper.reader.reading(x), setpoint, loads=loads)
        return memory.tube.suppose(memory, sample)


_NO_REFUSALS = Refusals()
