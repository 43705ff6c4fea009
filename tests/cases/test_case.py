from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
import yaml

from ampc_pyomo.cases import schema
from ampc_pyomo.cases.case import Case, load_case, save_case
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.errors import AmpcError, InputError
from ampc_pyomo.estimation.settings import EstimatorSettings
from ampc_pyomo.files.bundled import bundled
from ampc_pyomo.plant.limits import Limits, MixedLimit
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Parameter, Plant

PAPER = (bundled("models") / "zhang_shi.yaml").read_text()


def content(value):
    """Any of the case's objects as plain data, to compare bit for bit."""
    if is_dataclass(value):
        return {f.name: content(getattr(value, f.name)) for f in fields(value) if f.name != "source"}
    if isinstance(value, dict):
        return {key: content(inner) for key, inner in value.items()}
    return [content(inner) for inner in value] if isinstance(value, list | tuple | np.ndarray) else value


def edited(tmp_path, old, new):
    assert old in PAPER
    (tmp_path / "case.yaml").write_text(PAPER.replace(old, new), encoding="utf-8")
    return tmp_path / "case.yaml"


def line_of(text):
    return PAPER[: PAPER.index(text)].count("\n") + 1


def full_case(parameter_set):
    random = np.random.default_rng(0)
    plant = Plant(
        ["NO", "débit 1"],
        ["on", "1e3"],
        random.normal(size=(2, 2)),
        random.normal(size=(2, 2)),
        {"a.b": Parameter(A=np.eye(2) / 3), "null": Parameter(B=np.eye(2), offset=[0, 1e-30])},
        parameter_set,
        offset=[0.1, 0],
        disturbance=[0.1, 0.2],
        noise=[0, 0.01],
        drift=[0.01, 0.01],
        model_error=np.full((2, 4), 1e-3),
        delay=[0, 2],
        operating_point=[1, 2, 3, 4],
        outputs={"sum": [1, 1]},
        time="continuous",
        sample_time=0.1,
        units={"NO": "%", "time": "s"},
    )
    mixed = {"load": MixedLimit({"NO": 1, "on": 2}, high=50)}
    limits = Limits({"NO": (None, 9), "sum": (0, 9)}, mixed, {"on": (-1, 2)}, {"load": 0.5})
    estimator = EstimatorSettings("lms", 3, 0.9, 0.2, 0.1, 1e-5, 1e-6)
    settings = ControllerSettings(4, {"NO": 1}, np.eye(2), "fleming", np.eye(2), estimator, "estimate", "reset")
    theta, setpoints = parameter_set.center, {0: {"sum": 4.0}, 2: {}}
    simulation = Simulation(np.ones(2), theta, 3, 7, setpoints, np.full((3, 2), 0.1 / 3), "extreme", theta)
    return Case(plant, limits, settings, simulation, "Everything: at once")


@pytest.mark.parametrize("name", ["zhang_shi", "lorenzen", "quadruple_tank"])
def test_a_bundled_model_holds_what_pyyaml_reads(name):
    case, plain = load_case(name), yaml.safe_load((bundled("models") / f"{name}.yaml").read_text())
    assert case.name == plain["name"]
    assert case.plant.A.tolist() == plain["plant"]["A"]
    assert content(case.limits.bounds) == plain["limits"]
    assert case.simulation.draw(case.plant).parameters[-1].tolist() == plain["simulation"]["true_parameters"]


@pytest.mark.parametrize(
    ("section", "built"),
    [
        (schema.PlantSection, Plant),
        (schema.ParameterSection, Parameter),
        (schema.MixedSection, MixedLimit),
        (schema.ControllerSection, ControllerSettings),
        (schema.EstimatorSection, EstimatorSettings),
        (schema.SimulationSection, Simulation),
    ],
)
def test_the_format_says_all_that_the_classes_can(section, built):
    assert set(section.model_fields) == {field.name for field in fields(built)}


@pytest.mark.parametrize(
    "parameter_set",
    [
        ParameterSet.ball(0.3, 2, [1 / 3, 2]),
        ParameterSet.hull([[0, 0], [1, 0.1], [0.3, 1]]),
        ParameterSet.box([[0.001, 1000.7], [0.1, 0.1]]),
        *(ParameterSet.box(np.sort(np.random.default_rng(s).normal(size=(2, 2)) ** 5)) for s in range(10)),
    ],
)
def test_a_saved_case_loads_bit_for_bit(tmp_path, parameter_set):
    case = full_case(parameter_set)
    save_case(case, tmp_path / "case.yaml")
    assert content(load_case(tmp_path / "case.yaml")) == content(case)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon:", "horizn:", "controller.horizn: unknown key; did you mean 'horizon'"),
        ("horizon: 10", "horizon: 1e9", "controller.horizon: .*from 1 to 1000"),
        ("horizon: 10", "horizon: true", "controller.horizon: is true; give a number"),
        ("[0.02, 0.6]", "[0.02]", "plant.A: row 2 has 1 numbers but row 1 has 2"),
        ("[0.02, 0.6]", "[0.02, .nan]", "plant.A: holds NaN"),
        ("[0.02, 0.6]", "[0.02 0.6]", "plant.A: .*commas between numbers"),
        ("[[0.04], [-0.08]]", "[[0.04]]", "plant.parameters.theta1.B: has size 1 × 1"),
        ("x2: [-17, 17]", "x2: [17, -17]", "limits.x2: .*swap them"),
        ("x2: [-17, 17]", "x2: [NaN, 17]", "limits.x2: holds NaN"),
        ("x2: [-17, 17]", "X2: [-17, 17]", "limits.X2: .*did you mean 'x2'"),
        ("x2: [-17, 17]", "move: {u: 1}", "limits.move: .*did you mean 'moves'"),
        ("inputs: [u]", "inputs: [moves]", "plant.inputs: the name 'moves' is taken"),
        ("radius: 1", "radius: -1", "plant.parameter_set.radius: is negative"),
        ("K: [[-0.4187, 1.1562]]", "K: [1, 2, 3]", "controller.K: has size 3"),
        ("method: zhang_shi", "method: zhangshi", "controller.method: .*did you mean 'zhang_shi'"),
        ("x0: [8, 8]", "x0: {x1: 8}", "simulation.x0: has no value for x2"),
        (
            "x0: [8, 8]",
            "setpoints: {soon: {x1: 1}}\n  x0: [8, 8]",
            "simulation.setpoints.soon: is not a step",
        ),
        ("x0: [8, 8]", "setpoints: {3: {v: 1}}\n  x0: [8, 8]", "simulation.setpoints.3.v: unknown name"),
        ("x0: [8, 8]", "noise: extrem\n  x0: [8, 8]", "simulation.noise: .*did you mean 'extreme'"),
        ("x0: [8, 8]", "noise: [[0, 0]]\n  x0: [8, 8]", "simulation.noise: has 1 rows for 21 steps"),
        ("inputs: [u]", "operating_point: {u: 5}\n  inputs: [u]", "plant.operating_point: breaks .* u <= 4"),
        ("name:", "version: 2\nnovelty: 1\nname:", "version: is 2, but this release reads only version 1"),
    ],
)
def test_a_mistake_is_named_at_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"case.yaml, line {line_of(old)}: {message}"):
        load_case(edited(tmp_path, old, new))


def test_no_misplaced_value_escapes_as_another_exception(tmp_path):
    save_case(full_case(ParameterSet.box([[0, 1], [0, 1]])), tmp_path / "case.yaml")
    data, refused = yaml.safe_load((tmp_path / "case.yaml").read_bytes()), 0
    for section in ("plant", "limits", "controller", "simulation"):
        for key in data[section]:
            for wrong in ("text", [], [[]], {"a": {"b": 1}}, -1e400):
                changed = data | {section: data[section] | {key: wrong}}
                (tmp_path / "case.yaml").write_text(yaml.dump(changed, Dumper=yaml.CSafeDumper))
                try:
                    load_case(tmp_path / "case.yaml")
                except InputError as error:
                    refused += "case.yaml, line" in str(error)
    assert refused > 150


def test_an_error_found_in_design_is_located_too(tmp_path):
    case = load_case(edited(tmp_path, "K: [[-0.4187, 1.1562]]", "K: [[9, 9]]"))
    with pytest.raises(AmpcError, match=f"case.yaml, line {line_of('K: [[')}: controller.K"):
        case.controller()


def test_a_plant_outside_its_bounds_is_allowed_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="true_parameters lies outside"):
        case = load_case(edited(tmp_path, "[-0.2, 0.5]", "[0.8, 0.8]"))
    assert len(case.cautions) == 1
    assert replace(case, simulation=None).cautions == ()


def test_an_unknown_case_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'zhang_shi'"):
        load_case("zhang-shi")


def test_the_solvers_file_beside_the_case_is_used(tmp_path):
    case = load_case(edited(tmp_path, "name:", "name:"))
    (tmp_path / "solvers.yaml").write_text("roles: {problem: piqp}")
    assert case.solvers().problem.name == "piqp"
    assert case.solvers("daqp", case.solvers()).problem.name == "daqp"
