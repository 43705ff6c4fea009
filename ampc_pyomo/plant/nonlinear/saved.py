"""A nonlinear plant in a saved controller: all that was stated, and a fingerprint in place of the equations."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

from ampc_pyomo.errors import InputError
from ampc_pyomo.files.forms import Codec, Form
from ampc_pyomo.plant.dae.catalogue import Catalogue
from ampc_pyomo.plant.dae.reader import Equations, differential_variables, read_equations
from ampc_pyomo.plant.dae.statement import Statement
from ampc_pyomo.plant.nonlinear.plant import NonlinearPlant


@dataclass(frozen=True, eq=False)
class _Numbers:
    """What the equations may differ in without being another model, and the fingerprint of the rest."""

    fingerprint: str
    values: Any
    starts: Any
    bounds: Any


class PlantCodec:
    """Writes a plant. It reads a :class:`Statement` that still lacks its equations, which ``with_model`` completes."""

    def __init__(self, limits: Codec, loads: Codec) -> None:
        self._form = Form(
            Statement,
            *("states", "inputs", "parameters", "disturbances", "outputs", "measured", "tables", "sample_time"),
            *("units", "aliases"),
            loads=loads,
            limits=limits,
            equations=Form(_Numbers, "fingerprint", "values", "starts", "bounds"),
        )

    def write(self, plant: NonlinearPlant) -> Any:
        equations = plant.statement.equations
        numbers: Any = _Numbers(fingerprint(equations), equations.values, equations.starts, equations.bounds)
        return self._form.write(replace(plant.statement, equations=numbers))

    def read(self, data: Any) -> Statement:
        return self._form.read(data)


def with_model(saved: Any, model: Any) -> Any:
    """A plant as it was read from a file, completed by the user's Pyomo model or plant if it is nonlinear."""
    if not isinstance(saved, Statement):
        if model is not None:
            raise InputError("model", "is needed only for a NonlinearPlant, and this controller has none; leave it out")
        return saved
    if model is None:
        raise InputError("model", "is missing; a NonlinearPlant's equations are not saved, so give its Pyomo model")
    numbers: Any = saved.equations
    other = "is not the model that the controller was saved with"
    try:
        equations = model.statement.equations if isinstance(model, NonlinearPlant) else _equations(saved, model)
    except InputError as error:
        raise InputError("model", f"{other} ({error})") from None
    if fingerprint(equations) != numbers.fingerprint:
        raise InputError(
            "model", f"{other}: an equation or a constant differs; give that model, or make a new Controller"
        )
    equations = replace(equations, values=numbers.values, starts=numbers.starts, bounds=numbers.bounds)
    return NonlinearPlant.from_statement(replace(saved, equations=equations))


def fingerprint(equations: Equations) -> str:
    formulas = [formula.text for formula in (*equations.residuals, *equations.expressions.values())]
    formulas += [f"{low} {formula.text} {high}" for formula, low, high in equations.inequalities.values()]
    return hashlib.sha256(repr((formulas, equations.rates, list(equations.expressions))).encode()).hexdigest()


def _equations(saved: Statement, model: Any) -> Equations:
    catalogue = Catalogue(model)
    for name, alias in saved.aliases.items():
        catalogue.rename(name, alias)
    catalogue.names(saved.given, "model")
    constant = differential_variables(catalogue, saved.given[len(saved.states) :])[1]
    return read_equations(catalogue, saved.states, saved.given, [name for name in constant if name not in saved.states])
