"""One call for both uses of a log: narrowing a state-space case, and fitting transfer functions."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ampc_pyomo.cases.case import Case, find_case, load_case
from ampc_pyomo.cases.outline import Outline, checked_section, stand_in
from ampc_pyomo.cases.reader import read_outline
from ampc_pyomo.cases.transfer import holds_transfer_matrix
from ampc_pyomo.cases.writer import case_data
from ampc_pyomo.errors import InputError
from ampc_pyomo.files.yaml import read_document
from ampc_pyomo.identification.replay import replay
from ampc_pyomo.identification.result import Identification
from ampc_pyomo.identification.step_test.result import StepTestFit, fit_step_test
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.plant.transfer.plant import TransferPlant
from ampc_pyomo.solvers.profile import Solvers


def identify(
    case: Case | Outline | Mapping[str, Any] | str | Path,
    log: str | Path | pd.DataFrame,
    columns: Mapping[str, str] | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    solvers: str | Path | Solvers | None = None,
) -> Identification | StepTestFit:
    """Learn from a plant log: narrow a state-space case's parameter set, or fit transfer functions to a step test.

    Args:
        case: A case or its file. For a step test the file need only have ``plant.inputs`` and ``plant.outputs``, and
            a mapping of the plant's keys will do.
        log: A CSV or .xlsx file or a DataFrame, with a column for each state or output, input and measured load, in
            absolute units.
        columns: The heading for each name that differs from it, and for ``"time"``.
        encoding, decimal: The file's encoding and decimal mark, where it does not show them.
        solvers: For a state-space case, a ``solvers.yaml`` or its content. The role ``lp`` is used.

    Returns:
        For a state-space case an :class:`Identification`, with a ``contradiction`` if no θ explains the log. For a
        step test a :class:`StepTestFit`.

    Raises:
        InputError: The case or the log cannot be used. The message names the place and the cure.

    >>> flow = pd.Series([0] * 10 + [1] * 30 + [0] * 30)
    >>> level = 2 * flow.shift(3, fill_value=0).ewm(alpha=0.2, adjust=False).mean()
    >>> fit = identify({"inputs": ["flow"], "outputs": ["level"]}, pd.DataFrame({"flow": flow, "level": level}))
    >>> round(fit.estimate["level.flow.gain"], 2), round(fit.estimate["level.flow.dead_time"], 1)
    (2.0, 2.0)
    """
    subject = case if isinstance(case, Outline) else read_subject(case)
    if isinstance(subject, Case):
        return replay(subject, log, columns, encoding, decimal, solvers)
    if solvers is not None:
        raise InputError("solvers", "has no use in a fit to a step test; remove it")
    return fit_step_test(subject, log, columns, encoding, decimal)


def read_subject(case: Case | Mapping[str, Any] | str | Path) -> Case | Outline:
    """A state-space case, or the outline of a transfer matrix."""
    if isinstance(case, Mapping):
        return Outline(section := checked_section(case), stand_in(section))
    if not isinstance(case, Case):
        if (path := find_case(case)).suffix.lower() != ".py" and holds_transfer_matrix(
            (file := read_document(path)).data
        ):
            return read_outline(file)
        case = load_case(path)
    if isinstance(case.plant, TransferPlant):
        section = checked_section(case_data(case.name, case.plant, case.limits, case.settings, None)["plant"])
        return Outline(section, case.plant, case.limits, case.settings, case.simulation, case.name, case.source)
    if not isinstance(case.plant, Plant):
        raise InputError("plant", "is nonlinear, and a log needs a linear one; make it with from_pyomo")
    return case
