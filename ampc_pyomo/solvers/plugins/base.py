"""What our Pyomo solvers share: the interface that ``SolverFactory``'s users expect."""

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from importlib import metadata
from typing import Any, ClassVar, Self

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError

from ampc_pyomo.blocks.pyomo_internals import parse_options
from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.plugins.results import load_results
from ampc_pyomo.solvers.profile import Profile

# Pyomo's solvers run without a limit unless given one; ours stop after a day.
_DEFAULT_TIME_LIMIT = 86_400.0
# Arguments about a solver's files and start, which callers pass to any solver and which mean nothing here.
_IGNORED = {"keepfiles", "logfile", "report_timing", "solnfile", "solver_io", "suffixes"}
_IGNORED |= {"symbolic_solver_labels", "warmstart"}


class Plugin(ABC):
    """A solver as ``SolverFactory`` makes it. An imported ``dual`` Suffix gets the constraints' prices.

    Args:
        options: The solver's own options, by its own names, for every solve. They stay in ``self.options``.
        **arguments: Pyomo's arguments about files, such as ``solver_io``, which mean nothing here.

    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var(bounds=(1, 2))
    >>> model.objective = pyo.Objective(expr=(model.x - 3) ** 2)
    >>> pyo.check_optimal_termination(pyo.SolverFactory("daqp").solve(model)), round(model.x.value, 6)
    (True, 2.0)
    """

    name: ClassVar[str]
    _library: ClassVar[str]
    _loud: ClassVar[dict[str, Any]] = {"verbose": True}

    def __init__(self, options: Mapping[str, Any] | None = None, **arguments: Any) -> None:
        self._refuse_unknown(arguments)
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        return None  # nothing is held between solves

    def available(self, exception_flag: bool = True) -> bool:
        found = self.version() is not None
        if exception_flag and not found:
            raise ApplicationError(f"{self.name} is not installed; run `pip install {self._library}`")
        return found

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def version(self) -> tuple[int, ...] | None:
        try:
            return tuple(map(int, re.findall(r"\d+", metadata.version(self._library))[:3]))
        except metadata.PackageNotFoundError:
            return None

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        self.options.update(parse_options(options) if isinstance(options, str) else options)

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        **arguments: Any,
    ) -> Any:
        """Solve a model. Its Vars change only if the result is optimal and ``load_solutions`` is true.

        Args:
            model: A model or a block, with at most one active objective.
            options: The solver's own options, for this solve alone.
            tee: Whether to print the solver's log.
            timelimit: In seconds; a day if left out.
            load_solutions: If false, load them later with ``model.solutions.load_from(results)``.
            **arguments: Pyomo's arguments about files and warm starts, which mean nothing here.

        Returns:
            Pyomo's ``SolverResults``. Infeasibility and failure show in ``solver.termination_condition``.

        Raises:
            InputError: The model is not of a kind that this solver takes, or an option or argument is unknown.
        """
        self._refuse_unknown(arguments)
        self.available()
        chosen = {**(self._loud if tee else {}), **self.options, **(options or {})}
        limit = _DEFAULT_TIME_LIMIT if timelimit is None else timelimit
        start = time.monotonic()
        results = self._solve(model, Profile(self.name, self.name.removeprefix("ampc_"), chosen, limit), tee)
        results.solver.name, results.solver.wallclock_time = self.name, time.monotonic() - start
        if tee:
            print(f"{self.name}: {results.solver.termination_condition}")
        if load_solutions and pyo.check_optimal_termination(results):
            load_results(model, results)
            results.solution.clear()
        return results

    @abstractmethod
    def _solve(self, model: Any, profile: Profile, tee: bool) -> Any:
        """Pyomo's results, not loaded."""

    def _refuse_unknown(self, arguments: Mapping[str, Any]) -> None:
        if unknown := sorted(set(arguments) - _IGNORED):
            raise InputError(unknown[0], f"is no argument of {self.name}; put solver options in `options`")
