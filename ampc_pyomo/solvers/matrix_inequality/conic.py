"""The ``conic`` route: Clarabel takes each matrix inequality as a semidefinite cone."""

import time
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.matrix_inequality import triangle
from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.matrix_inequality.semidefinite import Semidefinite
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Solution

# An answer of reduced accuracy counts: whoever asked certifies it by eigenvalues anyway.
_OUTCOMES = {
    "Solved": Outcome.OPTIMAL,
    "AlmostSolved": Outcome.OPTIMAL,
    "PrimalInfeasible": Outcome.INFEASIBLE,
    "AlmostPrimalInfeasible": Outcome.INFEASIBLE,
    "DualInfeasible": Outcome.UNBOUNDED,
    "AlmostDualInfeasible": Outcome.UNBOUNDED,
    "MaxTime": Outcome.TIME_LIMIT,
}
# One thread keeps results reproducible. The cones are dense, so there is nothing to decompose.
_DEFAULTS = {"verbose": False, "max_threads": 1, "chordal_decomposition_enable": False}
# Tried in turn until one solves. Iterative refinement takes a third of the time and seldom matters; the
# later ones rescue most of the problems that stall, which come from slow plants and semidefinite costs.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"iterative_refinement_enable": False},
    {"equilibrate_enable": False},
    {"static_regularization_constant": 1e-6},
)


def solve_conic(problem: Semidefinite, profile: Profile) -> Solution:
    if profile.solver != "clarabel":
        cure = "choose clarabel, or the route lp or nlp"
        raise InputError(f"profiles.{profile.name}", f"{profile.solver} cannot take the conic route; {cure}")
    deadline, data = time.monotonic() + profile.time_limit, _standard_form(problem)
    answers: list[tuple[float, Array]] = []
    for attempt in _ATTEMPTS:
        left = max(deadline - time.monotonic(), 0.0)
        settings = _settings(profile, {**_DEFAULTS, **attempt, "time_limit": left})
        try:
            answer = clarabel.DefaultSolver(*data, settings).solve()
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a failed eigendecomposition is a Rust panic, which is no Exception
            status = f"clarabel raised {type(error).__name__}: {error}"
        else:
            status = str(answer.status)
            if _OUTCOMES.get(status) == Outcome.OPTIMAL:
                answers.append((answer.r_prim, np.array(answer.x)))
        if status in ("Solved", "PrimalInfeasible", "MaxTime"):
            break
    if answers:
        return Solution(Outcome.OPTIMAL, min(answers, key=lambda answer: answer[0])[1])
    return Solution(_OUTCOMES.get(status, Outcome.FAILED), message=status)


def _settings(profile: Profile, defaults: dict[str, Any]) -> Any:
    settings = clarabel.DefaultSettings()
    for name, value in {**defaults, **profile.options}.items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError):
            field = f"profiles.{profile.name}.options.{name}"
            raise InputError(field, f"Clarabel refuses {value!r}; correct it") from None
    return settings


def _standard_form(problem: Semidefinite) -> tuple[Any, ...]:
    """Clarabel's sides − matrix · x ∈ cones, in which each row is a multiple of one of the problem's."""
    program, size = problem.program, len(problem.program.cost)
    stack = sparse.vstack([problem.slope, program.matrix, sparse.eye_array(size, format="csr")], format="csr")
    lower, upper = np.r_[program.row_lower, program.lower], np.r_[program.row_upper, program.upper]
    equal, first = np.flatnonzero(lower == upper), len(problem.offset)
    below, above = (np.flatnonzero(np.isfinite(side) & (lower != upper)) for side in (upper, lower))
    rows = [first + equal, first + below, first + above]
    factors = [np.ones(len(equal) + len(below)), -np.ones(len(above))]
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(below) + len(above))]
    for block, span in problem.spans.items():
        rows.append(np.arange(span.start, span.stop))
        factors.append(np.where(np.equal(*triangle(block.order)), -1.0, -np.sqrt(2)))
        cones.append(clarabel.PSDTriangleConeT(block.order))
    factor, row = np.concatenate(factors), np.concatenate(rows)
    sides = np.concatenate([upper[equal], upper[below], lower[above], *(-problem.offset[r] for r in rows[3:])])
    matrix = stack[row]
    matrix.data *= np.repeat(factor, np.diff(matrix.indptr))
    hessian = sparse.triu(program.hessian, format="csc") if program.hessian.nnz else sparse.csc_array((size, size))
    return hessian, program.cost, matrix.tocsc(), factor * sides, cones
