"""Collecting a controller's certificates from its tube."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ampc_pyomo.control.controller import Controller
from ampc_pyomo.control.methods import make_task
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.tubes.certificates.algebra import Check


def check_certificates(plant: Plant, limits: Limits, controller: Controller) -> list[Check]:
    """Check the controller against this plant and these limits: as it starts, and as it stands if it has learned."""
    start, now = controller._start, controller._memory
    task = make_task(plant, limits, controller.settings, controller.solvers)
    checks = _collect("Model", lambda: now.tube.check_model(task))
    checks += _collect("Design", lambda: start.tube.check_design(plant, start))
    if now.design is not start.design:
        later = _collect("Design", lambda: now.tube.check_design(plant, now))
        checks += [replace(check, name=f"{check.name}, as it stands") for check in later]
    return checks


def _collect(name: str, checks: Callable[[], Iterator[Check]]) -> list[Check]:
    """Arrays that do not fit together, or are not finite, certify nothing."""
    done: list[Check] = []
    try:
        with np.errstate(all="ignore"):
            done.extend(checks())
    except (ValueError, IndexError, RuntimeError) as error:
        done.append(Check(name, False, f"is malformed: {str(error).splitlines()[0]}"))
    return done
