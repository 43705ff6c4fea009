import json
from pathlib import Path

import pyomo.environ as pyo
import pytest

from ampc_pyomo import Controller, InputError, Limits, load_case, simulate
from tests.support import tank, tight_example, with_settings

VERSION_1 = Path(__file__).parents[1] / "stored_data" / "version_1" / "first_step.json"


def busy_case():
    limits = Limits({"x1": (-4, 4), "x2": (-5, 5), "u": (-2, 2)}, moves={"u": 1}, soft=["x1"])
    simulation = {"setpoints": {1: {"x2": 9}}, "steps": 8, "x0": [0, 1]}
    return tank(limits, {"horizon": 3}, simulation, disturbance=[0.01, 0.01], drift=[0.01, 0], delay=1)


CASES = {
    "adaptive": busy_case,
    "zhang_shi": tight_example,
    "lorenzen": lambda: with_settings(load_case("lorenzen"), method="lorenzen"),
    "nominal": lambda: tight_example(method="nominal"),
}


@pytest.mark.parametrize("method", CASES)
def test_a_restored_controller_goes_on_with_the_same_moves(method, tmp_path):
    case, path = CASES[method](), tmp_path / "controller.json"
    controller = case.controller()
    result = simulate(case, controller, steps=7, on_step=lambda step, _: step == 2 and controller.save(path))
    restored = Controller.load(path)
    assert result.steps == 7
    for x, u in zip(result.states[3:], result.inputs[3:], strict=False):
        assert restored.step(x).u == pytest.approx(u, abs=1e-7)


def test_a_file_of_format_1_still_opens():
    """The file holds the controller of ``tank(disturbance=[0.01, 0.01])`` after one step from (0, 3)."""
    controller, plant = Controller.load(VERSION_1), tank().plant
    first = json.loads(VERSION_1.read_text())["content"]["fields"]["memory"]["fields"]["input"]["values"]
    assert controller.step(plant.advance([0, 3], first, [0.7, -0.6])).status == "optimal"
    assert controller.parameter_set.contains([0.7, -0.6]) and controller.parameter_set.size < 0.05


def test_added_constraints_are_not_lost_silently(tmp_path):
    controller = tank().controller()
    controller.model.floor = pyo.Constraint(expr=controller.model.mpc.applied_input["u"] >= -0.3)
    controller.save(tmp_path / "controller.json")
    restored = Controller.load(tmp_path / "controller.json")
    with pytest.raises(InputError, match="lacks the constraints floor"):
        restored.step([0, 3])
    restored.model.floor = pyo.Constraint(expr=restored.model.mpc.applied_input["u"] >= -0.3)
    assert restored.step([0, 3]).u == pytest.approx([-0.3])
    assert Controller.load(tmp_path / "controller.json", drop_constraints=True).step([0, 3]).u < -1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace("0.8", "0.7", 1), "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"version": 1', '"version": 3'), "version 3; upgrade"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(change, message, tmp_path):
    (tmp_path / "controller.json").write_text(change(VERSION_1.read_text()))
    with pytest.raises(InputError, match=message):
        Controller.load(tmp_path / "controller.json")
