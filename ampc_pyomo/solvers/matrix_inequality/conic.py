"""The ``conic`` route: Clarabel takes each matrix inequality as a semidefinite cone."""

import clarabel
import numpy as np
from scipy import sparse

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


def solve_conic(problem: Semidefinite, profile: Profile) -> Solution:
    if profile.solver != "clarabel":
        cure = "choose clarabel, or the route lp or nlp"
        raise InputError(f"profiles.{profile.name}", f"{profile.solver} cannot take the conic route; {cure}")
    settings = clarabel.DefaultSettings()
    for name, value in {**_DEFAULTS, "time_limit": profile.time_limit, **profile.options}.items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError):
            field = f"profiles.{profile.name}.options.{name}"
            raise InputError(field, f"Clarabel refuses {value!r}; correct it") from None

    # Clarabel's form is sides − matrix · x ∈ cones. Each of its rows is a multiple of one row of `stack`.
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
    sides = np.concatenate(
        [upper[equal], upper[below], lower[above], *(-problem.offset[r] for r in rows[3:])]
    )
    matrix = stack[row]
    matrix.data *= np.repeat(factor, np.diff(matrix.indptr))
    hessian = sparse.triu(program.hessian, format="csc")
    try:
        answer = clarabel.DefaultSolver(
            hessian, program.cost, matrix.tocsc(), factor * sides, cones, settings
        ).solve()
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a failed eigendecomposition is a Rust panic, which is no Exception
        return Solution(Outcome.FAILED, message=f"clarabel raised {type(error).__name__}: {error}")
    outcome = _OUTCOMES.get(str(answer.status), Outcome.FAILED)
    return Solution(outcome, np.array(answer.x) if outcome == Outcome.OPTIMAL else None, str(answer.status))
