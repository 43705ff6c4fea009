"""Collecting a controller's certificates from its tube."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ampc_pyomo.control.controller import Controller
from ampc_pyomo.control.methods import make_task
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.loads import load_rates
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.tolerances import ZERO
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.verification.starts import is_read_whole


def check_certificates(plant: AnyPlant, limits: Limits, controller: Controller) -> list[Check]:
    """Check the controller against this plant and these limits: as it starts, and as it stands if it has learned."""
    start, now = controller._start, controller._memory
    task = make_task(plant, limits, controller.settings, controller.solvers)
    checks = _collect("Model", lambda: now.tube.check_model(task))
    if not (isinstance(plant, Plant) and is_read_whole(plant)):
        checks.append(_stated_bounds(plant, controller.plant))
    checks += _collect("Design", lambda: start.tube.check_design(plant, start))
    if now.design is not start.design:
        later = _collect("Design", lambda: now.tube.check_design(plant, now))
        checks += [replace(check, name=f"{check.name}, as it stands") for check in later]
    return checks


def _stated_bounds(plant: AnyPlant, assumed: AnyPlant) -> Check:
    """That the controller was made for bounds no narrower than the plant's."""
    ours, theirs = _ranges(plant), _ranges(assumed)
    narrower = []
    for name, (low, high) in ours.items():
        least, most = theirs.get(name, (np.inf, -np.inf))
        if max(least - low, high - most) > ZERO * (high - low):
            narrower.append(name)
    detail = f"the controller assumes less for {', '.join(narrower)}" if narrower else "the controller assumes them all"
    return Check("Stated bounds", not narrower, detail)


def _ranges(plant: AnyPlant) -> dict[str, Any]:
    """Each bound as (low, high), by its field."""
    sizes = {
        "noise.{}": (plant.sensors, plant.noise),
        "disturbance.{}": (plant.states, plant.disturbance),
        "drift.{}": (plant.parameters, plant.drift),
        "loads.{}.rate": (plant.loads, load_rates(plant.loads)),
    }
    ranges = {
        field.format(name): (0.0, size) for field, pair in sizes.items() for name, size in zip(*pair, strict=True)
    }
    ranges |= dict(zip(plant.parameters, plant.parameter_set.bounds, strict=True))
    ranges |= {f"loads.{name}.range": load.range for name, load in plant.loads.items()}
    return ranges | {f"start_bounds.{name}": pair for name, pair in getattr(plant, "start_bounds", {}).items()}


def _collect(name: str, checks: Callable[[], Iterator[Check]]) -> list[Check]:
    """Arrays that do not fit together, or are not finite, certify nothing."""
    done: list[Check] = []
    try:
        with np.errstate(all="ignore"):
            done.extend(checks())
    except (ValueError, IndexError, RuntimeError) as error:
        done.append(Check(name, False, f"is malformed: {str(error).splitlines()[0]}"))
    return done
