"""Which checks a controller gets."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.verification.certificates.algebra import Check, corners, mismatch, within
from ampc_pyomo.verification.certificates.cost import check_cost_bound
from ampc_pyomo.verification.certificates.cover import check_mixes, check_stated_cover
from ampc_pyomo.verification.certificates.model import check_model
from ampc_pyomo.verification.certificates.terminal import check_gamma, check_homothetic_shape, check_terminal_set
from ampc_pyomo.verification.certificates.vector_tube import check_vector_tube

_MOST_CORNERS = 1024  # of a box of many parameters, at each of which the cost bound takes an eigenvalue problem


def check_certificates(plant: Plant, limits: Limits, controller: Any) -> list[Check]:
    """Check the controller against this plant and these limits: as it starts, and as it stands if it has learned."""
    fresh = copy(controller)
    fresh.reset()
    Q, R, _ = controller.settings.matrices(plant)
    checks = _collect("Model", check_model(plant, limits.rows(plant), Q, R, controller.scaled))
    checks += _collect("Design", _check_design(plant, fresh, learned=False))
    if controller.design is not fresh.design:
        now = _collect("Design", _check_design(plant, controller, learned=True))
        checks += [replace(check, name=f"{check.name}, as it stands") for check in now]
    return checks


def _collect(name: str, checks: Iterator[Check]) -> list[Check]:
    """Arrays that do not fit together, or are not finite, certify nothing."""
    done: list[Check] = []
    try:
        with np.errstate(all="ignore"):
            done.extend(checks)
    except (ValueError, IndexError, RuntimeError) as error:
        done.append(Check(name, False, f"is malformed: {str(error).splitlines()[0]}"))
    return done


def _check_design(plant: Plant, controller: Any, learned: bool) -> Iterator[Check]:
    scaled, design, tube = controller.scaled, controller.design, controller.design.tube
    if tube is None:
        return
    yield within("Gain", "the tube was designed for the gain in use", mismatch(tube.K, design.K))
    yield check_stated_cover(plant.parameter_set, scaled.prior, tube.vertices)
    vertices, where = tube.vertices, "each vertex"
    if hasattr(tube, "corners"):
        yield from check_homothetic_shape(scaled, design)
    else:
        yield check_mixes(design, controller.parameter_set)
        yield from check_vector_tube(scaled, design)
        if vertices is not None:
            vertices = np.unique(design.weights[-1, 0], axis=0) @ vertices
        else:
            vertices = corners(design.weights[-1] @ [1.0, -1.0], _MOST_CORNERS)
            where = where if len(vertices) == 2 ** vertices.shape[1] else f"a sample of {len(vertices)} vertices"
    if design.terminal is not None:
        yield from check_terminal_set(scaled, design, vertices)
        if not learned:  # a later γ was chosen for an estimate that the controller no longer holds
            yield check_gamma(scaled, design, scaled.prior.to_unit(controller.estimate))
    for name, W in (("Cost bound", design.W), ("Terminal weight", design.terminal_weight)):
        if W is not None:
            yield check_cost_bound(name, W, scaled, design.K, vertices, where)
