"""A case: a plant, its limits, the controller's settings and a simulation, in Python or in a file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ampc_pyomo.arrays import settle
from ampc_pyomo.cases.reader import read_parts
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.cases.writer import case_data
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.files.bundled import bundled
from ampc_pyomo.files.yaml import Document, read_document, write_document
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.solvers.profile import Solvers

if TYPE_CHECKING:
    from ampc_pyomo.control.controller import Controller


@dataclass(frozen=True, eq=False)
class Case:
    """Everything that a case file says. Derive variants with ``dataclasses.replace``.

    A simulation that breaks the plant's stated bounds is allowed, with a warning that ``cautions`` repeats.
    ``source`` is the file that errors point into.

    >>> load_case("zhang_shi").plant
    Plant(states: x1, x2; inputs: u; parameters: theta1, theta2)
    """

    plant: Plant
    limits: Limits
    settings: ControllerSettings
    simulation: Simulation | None = None
    name: str = "Unnamed case"
    source: Document | None = field(default=None, repr=False, kw_only=True)
    cautions: tuple[str, ...] = field(default=(), repr=False, init=False)

    def __post_init__(self) -> None:
        self.settings.matrices(self.plant)
        self.limits.check_operating_point(self.plant)
        if self.simulation is not None:
            settle(self, cautions=tuple(self.simulation.check(self.plant)))
        for caution in self.cautions:
            warnings.warn(caution, stacklevel=3)

    def controller(
        self,
        method: str | None = None,
        solver: str | None = None,
        solvers: str | Path | Solvers | None = None,
    ) -> "Controller":
        """Design the case's controller.

        Args:
            method: Replaces the case's own.
            solver: The profile that solves problem P.
            solvers: A ``solvers.yaml`` or its content. By default one is looked for beside the case.
        """
        from ampc_pyomo.control.controller import Controller  # reading a case needs no Pyomo

        settings = self.settings if method is None else replace(self.settings, method=method)
        chosen = self.solvers(solver, solvers)
        start = None if self.simulation is None else self.simulation.start(self.plant)
        with self.locating():
            return Controller(self.plant, self.limits, settings, chosen, start=start)

    def solvers(self, solver: str | None = None, solvers: str | Path | Solvers | None = None) -> Solvers:
        """The solvers that :meth:`controller` uses for the same arguments."""
        from ampc_pyomo.solvers.configuration.reader import load_solvers

        folder = None if self.source is None else self.source.path.parent
        if not isinstance(solvers, Solvers):
            return load_solvers(None if solvers is None else Path(solvers), beside=folder, problem=solver)
        if solver is None:
            return solvers
        return replace(solvers, problem=load_solvers(None, beside=folder, problem=solver).problem)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file and line to errors about this case's fields."""
        with nullcontext() if self.source is None else self.source.locating():
            yield


def load_case(path: str | Path) -> Case:
    """Read a case file, or a bundled model by its name, such as ``"zhang_shi"``."""
    document = read_document(_find(path))
    parts = read_parts(document)
    with document.locating():
        return Case(*parts, source=document)


def save_case(case: Case, path: str | Path) -> None:
    """Write a case file atomically. Loading it gives the same numbers, bit for bit."""
    write_document(path, case_data(case.name, case.plant, case.limits, case.settings, case.simulation))


def _find(given: str | Path) -> Path:
    path = Path(given)
    models = {model.stem: model for model in sorted(bundled("models").glob("*.yaml"))}
    try:
        if path.exists() and not path.is_dir():
            return path
        if str(given) in models:
            return models[str(given)]
        nearby = [str(other) for other in sorted(path.parent.glob("*.y*ml"))[:100]]
    except OSError:
        return path  # reading it names the cause
    raise InputError(str(given), f"is no case file or bundled model; {suggest(given, [*models, *nearby])}")
