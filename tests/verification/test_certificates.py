import ast
from copy import copy
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from ampc_pyomo import Controller, EstimatorSettings, Limits, Load, ParameterSet, load_case, simulate, tubes
from ampc_pyomo.control.saved import read_controller, write_controller
from ampc_pyomo.control.start import fresh_memory
from ampc_pyomo.verification import verify
from ampc_pyomo.verification.certificates import check_certificates
from models.random_plants import random_case


@cache
def designed(kind):
    paper = load_case("zhang_shi")
    case = replace(paper, settings=replace(paper.settings, horizon=2), simulation=None)
    if kind == "box":
        case = random_case(3, states=2, parameters=5)
        case = replace(case, settings=replace(case.settings, horizon=2, cost="worst_case"))
    elif kind in ("rich", "sensed"):
        bounds = {"disturbance": [0.1, 0.1], "noise": [0.02, 0.02], "drift": [0.01, 0.01]}
        hull = ParameterSet.hull([[0, 0], [0.5, 0], [0, 0.5]])
        plant = replace(case.plant, **bounds, delay=1, model_error=np.full((2, 3), 0.002), parameter_set=hull)
        limits = replace(case.limits, moves={"u": 3})
        # Only the tube that reads every state takes the estimator lms.
        settings = replace(case.settings, K=None, estimator=EstimatorSettings("lms" if kind == "rich" else None))
        if kind == "sensed":
            plant = replace(plant, loads={"d": Load((0, 0.1), 0.01, B=[1, 0])})
        case = replace(case, plant=plant, limits=limits, settings=settings)
    elif kind == "continuous":
        case = load_case("quadruple_tank")
    return case, case.controller(kind if kind in ("fleming", "lorenzen") else "adaptive")


def failed(case, controller):
    return {check.name for check in check_certificates(case.plant, case.limits, controller) if not check.passed}


def changed(value, path, change):
    if not path:
        return change(value)
    name, _, rest = path.partition(".")
    return replace(value, **{name: changed(getattr(value, name), rest, change)})


def times(factor):
    return lambda value: factor * value


@pytest.mark.parametrize("kind", ["fleming", "lorenzen", "box", "rich", "sensed", "continuous"])
def test_sound_designs_pass(kind):
    assert failed(*designed(kind)) == set()


@pytest.mark.parametrize(
    ("kind", "path", "change", "check"),
    [
        ("fleming", "K", times(1.001), "Gain"),
        ("fleming", "tube.successors", lambda H: H - 1e-5, "Non-negativity"),
        ("fleming", "tube.successors", times(0.9999), "Tube multipliers"),
        ("fleming", "tube.successors", lambda H: H + 0.1, "Contraction"),
        ("fleming", "tube.successors", times(np.nan), "Tube multipliers"),
        ("fleming", "tube.shape", lambda V: V[1:], "Design"),
        ("fleming", "tube.limit_multipliers", times(0.9999), "Limit multipliers"),
        ("fleming", "tube.vertices", times(0.999), "Parameter set"),
        ("fleming", "weights", lambda w: 0.99 * w + 0.01 / w.shape[-1], "Mixed vertices"),
        ("fleming", "terminal.multipliers", times(0.999), "Terminal multipliers"),
        ("fleming", "terminal.invariant.rows", times(0.999), "Limits on Z"),
        ("fleming", "terminal.invariant.rows", lambda Z: Z * [1, 20], "Invariance of Z"),
        ("fleming", "terminal.gamma", times(1.001), "Terminal bound"),
        ("fleming", "terminal.gamma", times(0.001), "Terminal bound"),
        ("fleming", "W", times(0.999), "Cost bound"),
        ("lorenzen", "tube.corners", lambda corners: corners[1:], "Vertices of X₀"),
        ("lorenzen", "tube.shape", times(0.99), "Limits on X₀"),
        ("lorenzen", "tube.rate", times(0.9), "Invariance of X₀"),
        ("lorenzen", "terminal_weight", times(0.9), "Terminal weight"),
        ("box", "tube.successors", lambda H: H[:, ::-1], "Tube multipliers"),
        ("box", "tube.limit_multipliers", times(1000), "Invariance"),
        ("box", "weights", lambda w: 0.9 * w + 0.05, "Mixed vertices"),
        ("box", "W", times(0.5), "Cost bound"),
        ("rich", "tube.magnitude_multipliers", times(0.999), "Magnitude multipliers"),
        ("rich", "tube.vertices", times(0.999), "Parameter set"),
        ("sensed", "observer.L", times(1.01), "Observer"),
        ("sensed", "K", times(1.001), "Gain"),
    ],
)
def test_a_corrupted_certificate_is_caught(kind, path, change, check):
    case, sound = designed(kind)
    corrupt = copy(sound)
    corrupt._start = fresh_memory(sound._start.tube, changed(sound.design, path, change))
    corrupt.reset()
    assert check in failed(case, corrupt)


@pytest.mark.parametrize(
    ("path", "change", "check"),
    [
        ("terms", times(1.01), "Plant"),
        ("disturbance", times(0.9), "Plant"),
        ("model_error", times(0.5), "Plant"),
        ("drift", times(0.99), "Plant"),
        ("disturbance", times(1000), "Invariance"),
        ("limits.bound", times(1.0001), "Limits"),
        ("limits.penalty", lambda penalty: penalty + 1, "Limits"),
        ("R", times(1.001), "Weights"),
    ],
)
def test_a_model_that_is_not_the_plant_is_caught(path, change, check):
    case, sound = designed("rich")
    corrupt = copy(sound)
    tube = copy(sound._start.tube)
    tube.scaled = changed(sound.scaled, path, change)
    tube._formulations = {}
    corrupt._start = corrupt._memory = fresh_memory(tube, sound.design)
    assert check in failed(case, corrupt)


def test_a_controller_is_held_to_the_case_and_not_to_its_own_plant(tight, controller):
    wider = replace(tight.plant, parameter_set=ParameterSet.box([[-0.2, 0.25]]))
    assert "Parameter set" in failed(replace(tight, plant=wider), controller)
    assert failed(replace(tight, limits=Limits({"level": (-1, 0.9), "flow": (-0.5, 0.5)})), controller) == {"Limits"}


def test_a_saved_controller_is_checked_as_it_stands_and_as_it_starts(tight, controller, tmp_path):
    path, learner = tmp_path / "controller.json", copy(controller)
    simulate(tight, learner)
    learner.save(path)
    assert failed(tight, Controller.load(path)) == set()
    saved = read_controller(path)

    write_controller(changed(saved, "memory.design.weights", lambda w: w[:, :, [0, 0]]), path)
    assert failed(tight, Controller.load(path)) == {"Mixed vertices, as it stands"}

    first = changed(saved.memory.first, "tube.limit_multipliers", times(0.999))
    write_controller(replace(saved, memory=replace(saved.memory, first=first)), path)
    found = verify(tight, Controller.load(path), runs=1)
    assert not found.passed
    assert not found.certified


def test_the_checks_import_none_of_the_design():
    package = Path(tubes.__file__).parent
    paths = [*package.glob("certificates/*.py"), *package.glob("*/certificate.py")]
    paths.remove(package / "linearised/certificate.py")  # it runs the look-ahead, to compare it with an integrator
    trees = [ast.parse(path.read_text("utf-8")) for path in paths]
    modules = {node.module for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    own = [module.split(".") for module in modules if module.startswith("ampc_pyomo")]
    assert {parts[1] for parts in own} == {"arrays", "tolerances", "plant", "tubes"}
    assert all("certificates" in parts or "certificate" in parts for parts in own if parts[1] == "tubes")
