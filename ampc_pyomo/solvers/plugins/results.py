"""A solver's answer in the form of Pyomo's results, and loading those."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution as PyomoSolution
from pyomo.opt import SolutionStatus, SolverResults

from ampc_pyomo.blocks.pyomo_internals import attach_symbols
from ampc_pyomo.solvers.program import Outcome, Solution

_Condition = pyo.TerminationCondition
ENDINGS = {
    Outcome.OPTIMAL: (pyo.SolverStatus.ok, _Condition.optimal),
    Outcome.INFEASIBLE: (pyo.SolverStatus.warning, _Condition.infeasible),
    Outcome.UNBOUNDED: (pyo.SolverStatus.warning, _Condition.unbounded),
    Outcome.TIME_LIMIT: (pyo.SolverStatus.aborted, _Condition.maxTimeLimit),
    Outcome.FAILED: (pyo.SolverStatus.error, _Condition.error),
}


def as_results(solution: Solution, variables: Any = (), constraints: Any = (), sign: float = 1.0) -> Any:
    """An answer in the form that ``model.solutions.load_from`` reads."""
    results = SolverResults()
    results.solver.status, results.solver.termination_condition = ENDINGS[solution.outcome]
    results.solver.message = solution.message or solution.outcome.value
    if solution.x is None:
        return results
    symbols, entry = SymbolMap(), PyomoSolution()
    entry.status = SolutionStatus.optimal
    for i, (variable, value) in enumerate(zip(variables, solution.x.tolist(), strict=True)):
        symbols.addSymbol(variable, f"x{i}")
        entry.variable[f"x{i}"] = {"Value": value}
    if (prices := solution.prices) is not None:
        for i, (constraint, price) in enumerate(zip(constraints, prices.tolist(), strict=True)):
            symbols.addSymbol(constraint, f"c{i}")
            entry.constraint[f"c{i}"] = {"Dual": sign * price}
    results.solution.insert(entry)
    attach_symbols(results, symbols)
    return results


def load_results(model: Any, results: Any, default: float | None = None) -> None:
    """Load Pyomo's results into a model or a block. Vars that they leave out get ``default``, if given."""
    solutions = model.solutions if isinstance(model, pyo.Model) else ModelSolutions(model)
    solutions.load_from(results, default_variable_value=default)
