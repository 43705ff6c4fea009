"""Which solver does which job."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Profile:
    """A named solver with its options.

    Args:
        name: What messages and results call it.
        solver: ``highs``, ``clarabel``, ``piqp``, ``daqp``, ``osqp``, ``ipopt``, or any name in ``SolverFactory``.
        options: The solver's own options, by its own names.
        time_limit: In seconds per solve.
        whole_model: Hand all of problem P to the solver at every step, in place of the small QP of the fast path.
            It matters in the role ``problem`` alone.

    >>> Profile("quick", "piqp", {"max_iter": 50}, time_limit=0.5).whole_model
    False
    """

    name: str = "highs"
    solver: str = "highs"
    options: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float = 30.0
    whole_model: bool = False


@dataclass(frozen=True)
class Solvers:
    """The profile for each role. :func:`~ampc_pyomo.load_solvers` reads them from a file.

    Args:
        problem: Solves problem P.
        lp: Solves the linear programs of design and learning.
        matrix_inequality: Solves the cost bound and the gain.
        route: The form in which it gets a matrix inequality: ``conic`` for Clarabel, ``nlp`` for a nonlinear solver,
            or ``lp`` for any LP solver.
        vertices: What enumerates a polytope's vertices: ``qhull``, or ``cdd`` with the extra of that name.

    >>> Solvers(problem=Profile("piqp", "piqp", whole_model=True)).lp.solver
    'highs'
    """

    problem: Profile = Profile()
    lp: Profile = Profile()
    matrix_inequality: Profile = Profile("clarabel", "clarabel", time_limit=120.0)
    route: str = "conic"
    vertices: str = "qhull"
