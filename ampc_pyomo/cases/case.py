"""A case: a plant, its limits, the controller's settings and a simulation, in Python or in a file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ampc_pyomo.arrays import settle
from ampc_pyomo.cases.python_file import run_case_file
from ampc_pyomo.cases.reader import read_parts
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.cases.schedules import updated
from ampc_pyomo.cases.writer import case_data
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.files.bundled import bundled
from ampc_pyomo.files.yaml import Document, read_document, write_document
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.solvers.profile import Solvers

if TYPE_CHECKING:
    from ampc_pyomo.control.controller import Controller


@dataclass(frozen=True, eq=False)
class Case:
    """Everything that a case file says. Derive variants with ``dataclasses.replace``.

    A simulation that breaks the plant's stated bounds is allowed, with a warning that ``cautions`` repeats.

    Args:
        plant: The plant, of any kind.
        limits: What it must stay within.
        settings: The ``controller`` section.
        simulation: The run that ``simulate`` makes.
        name: The title of its reports.
        source: The file that errors point into.
        folder: Where a ``solvers.yaml`` is looked for; by default, beside ``source``.

    Raises:
        InputError: The parts do not fit together.

    >>> load_case("zhang_shi").plant
    Plant(states: x1, x2; inputs: u; parameters: theta1, theta2)
    """

    plant: Any
    limits: Limits
    settings: ControllerSettings
    simulation: Simulation | None = None
    name: str = "Unnamed case"
    source: Document | None = field(default=None, repr=False, kw_only=True)
    folder: Path | None = field(default=None, repr=False, kw_only=True)
    cautions: tuple[str, ...] = field(default=(), repr=False, init=False)

    def __post_init__(self) -> None:
        self.settings.matrices(self.plant)
        self.limits.check_operating_point(self.plant)
        if self.simulation is not None:
            settle(self, cautions=tuple(self.simulation.check(self.plant)))
            self.updates()
        for caution in self.cautions:
            warnings.warn(caution, stacklevel=3)

    def controller(
        self,
        method: str | None = None,
        solver: str | None = None,
        solvers: str | Path | Solvers | None = None,
        whole_model: bool = False,
    ) -> "Controller":
        """Design the case's controller.

        Args:
            method: Replaces the case's own.
            solver: The profile that solves problem P.
            solvers: A ``solvers.yaml`` or its content. By default one is looked for beside the case.
            whole_model: Hand all of P to that profile's solver at every step.

        Returns:
            A controller whose design covers the simulation's start, if one does.

        Raises:
            DesignError: No safe controller was found.
        """
        from ampc_pyomo.control.controller import Controller  # reading a case needs no Pyomo

        settings = self.settings if method is None else replace(self.settings, method=method)
        chosen = self.solvers(solver, solvers, whole_model)
        start = None if self.simulation is None else self.simulation.first_reading(self.plant)[0]
        with self.locating():
            return Controller(self.plant, self.limits, settings, chosen, start=start)

    def solvers(
        self, solver: str | None = None, solvers: str | Path | Solvers | None = None, whole_model: bool = False
    ) -> Solvers:
        """The solvers that :meth:`controller` uses for the same arguments.

        Args:
            solver, solvers, whole_model: As there.
        """
        from ampc_pyomo.solvers.configuration.reader import load_solvers

        folder = self.folder or (None if self.source is None else self.source.path.parent)
        if not isinstance(solvers, Solvers):
            solvers = load_solvers(None if solvers is None else Path(solvers), beside=folder, problem=solver)
        elif solver is not None:
            solvers = replace(solvers, problem=load_solvers(None, beside=folder, problem=solver).problem)
        return replace(solvers, problem=replace(solvers.problem, whole_model=True)) if whole_model else solvers

    def updates(self) -> dict[int, tuple[Limits, ControllerSettings]]:
        """By step, the limits and settings that the simulation asks for from then on."""
        asked, now = {}, (self.limits, self.settings)
        for step, change in ({} if self.simulation is None else self.simulation.updates).items():
            where = f"simulation.updates.{step}"
            try:
                now = asked[step] = updated(*now, change, self.plant.inputs, where)
                now[0].rows(self.plant)
                now[1].matrices(self.plant)
            except InputError as error:
                raise InputError(
                    error.field if where in error.field else f"{where}.{error.field}", error.problem
                ) from None
        return asked

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file and line to errors about this case's fields."""
        with nullcontext() if self.source is None else self.source.locating():
            yield


def load_case(path: str | Path) -> Case:
    """Read a case.

    Args:
        path: A YAML case file, a Python file that defines ``case``, or a bundled model's name. A Python file is run,
            so give only one that you trust.

    Returns:
        The case, checked.

    Raises:
        InputError: The file is missing or malformed. The message names the line, the field and the cure.

    >>> load_case("zhang_shi").settings.horizon
    10
    """
    if (path := find_case(path)).suffix.lower() == ".py":
        if not isinstance(case := run_case_file(path), Case):
            raise InputError(f"{path}: case", f"is a {type(case).__name__}; make it a Case")
        case = copy(case)  # its checks and cautions have been given
        settle(case, folder=case.folder or path.parent, name=path.stem if case.name == Case.name else case.name)
        return case
    document = read_document(path)
    parts = read_parts(document)
    with document.locating():
        return Case(*parts, source=document)


def save_case(case: Case, path: str | Path) -> None:
    """Write a case file atomically. Loading it gives the same numbers, bit for bit.

    Args:
        case: What to write.
        path: The YAML file.

    Raises:
        InputError: The file cannot be written, or cannot hold the case.

    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     save_case(load_case("level"), path := Path(folder, "drum.yaml"))
    ...     load_case(path).name
    'Surge drum'
    """
    write_document(path, case_data(case.name, case.plant, case.limits, case.settings, case.simulation))


def find_case(given: str | Path) -> Path:
    """The file that a path or a bundled model's name stands for."""
    path = Path(given)
    scripts = [
        model for model in sorted(bundled("models").glob("*.py")) if "\ncase = " in model.read_text(encoding="utf-8")
    ]
    models = {model.stem: model for model in (*scripts, *sorted(bundled("models").glob("*.yaml")))}
    try:
        if path.exists() and not path.is_dir():
            return path
        if str(given) in models:
            return models[str(given)]
        nearby = [str(other) for other in sorted(path.parent.glob("*.y*ml"))[:100]]
    except OSError:
        return path  # reading it names the cause
    raise InputError(str(given), f"is no case file or bundled model; {suggest(given, [*models, *nearby])}")
