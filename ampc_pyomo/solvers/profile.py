"""Which solver does which job."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Profile:
    """A named solver with its options. ``time_limit`` is in seconds per solve."""

    name: str = "highs"
    solver: str = "highs"
    options: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float = 30.0
    whole_model: bool = False


@dataclass(frozen=True)
class Solvers:
    """The profile for each role.

    Args:
        problem: Solves problem P.
        lp: Solves the linear programs of design and learning.
        matrix_inequality: Solves the cost bound and the gain, by ``route``: ``lp``, ``nlp`` or ``conic``.
        vertices: ``qhull`` or ``cdd``.
    """

    problem: Profile = Profile()
    lp: Profile = Profile()
    matrix_inequality: Profile = Profile("clarabel", "clarabel", time_limit=120.0)
    route: str = "conic"
    vertices: str = "qhull"
