import control
import numpy as np
import pytest
from scipy import signal

from ampc_pyomo import InputError, TransferPlant, from_transfer_functions, load_case, save_case
from ampc_pyomo.plant.transfer.review import singular_gains

# An entry, and the numerator and denominator that it stands for.
FORMS = {
    "first order": ({"time_constant": 4}, [1], [4, 1]),
    "second order": ({"time_constant": 4, "second_time_constant": 1.5}, [1], [6, 5.5, 1]),
    "double pole": ({"time_constant": 2, "second_time_constant": 2}, [1], [4, 4, 1]),
    "underdamped": ({"time_constant": 2, "damping": 0.25}, [1], [4, 1, 1]),
    "lead": ({"time_constant": 2, "lead": 5}, [5, 1], [2, 1]),
    "inverse": ({"time_constant": 4, "second_time_constant": 1, "lead": -3}, [-3, 1], [4, 5, 1]),
    "integrating": ({"integrating": True}, [1], [1, 0]),
    "all at once": ({"time_constant": 2, "damping": 0.5, "lead": -1, "integrating": True}, [-1, 1], [4, 2, 1, 0]),
}


def single(entry, sample_time=1.0, **fields):
    return TransferPlant(["u"], ["y"], sample_time, {"y": {"u": entry}}, **fields)


@pytest.mark.parametrize("form", FORMS)
def test_the_simulator_agrees_with_a_fine_integration_of_the_continuous_plant(form):
    entry, numerator, denominator = FORMS[form]
    plant = single({"gain": -2, "dead_time": 1.3} | entry, operating_point={"y": 50, "u": 7})
    inputs, process = (
        np.random.default_rng(0).uniform(-1, 1, 30),
        plant.process(None, np.zeros((1, 0)), np.zeros((31, 0))),
    )
    ours = [process.advance(k, None, 7 + u, None)[0] for k, u in enumerate(inputs[:, None])]
    delayed = np.append(np.zeros(13), inputs.repeat(10))
    fine = signal.lsim((numerator, denominator), delayed, 0.1 * np.arange(len(delayed)), interp=False)[1]
    assert ours == pytest.approx(50 - 2 * fine[10:301:10], abs=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_python_controls_entries_keep_their_response(form):
    system, times = 3 * control.tf(*FORMS[form][1:]), np.linspace(0, 12, 25)
    plant = from_transfer_functions(system, 1.0, 0.7, inputs=["u"], outputs=["y"])
    theirs = control.step_response(system, times).outputs
    assert plant.step_responses({}, times + 0.7)[:, 0, 0] == pytest.approx(theirs, abs=1e-9)


def test_a_matrix_from_python_control_takes_dead_times_ranges_and_loads():
    system = control.tf([[[2], [0], [1]]], [[[10, 1], [1], [5, 1]]])[:, [0, 2]]
    given = {"inputs": ["u", "d"], "outputs": ["y"], "ranges": {"y.u.gain": (1, 3)}, "loads": {"d": {"range": (0, 1)}}}
    plant = from_transfer_functions(system, 1.0, {"y": {"u": (2, 3)}}, **given)
    assert (plant.inputs, plant.ranges) == (("u",), {"y.u.gain": (1, 3), "y.u.dead_time": (2, 3)})


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (control.tf(1, [1, -1]), "unstable"),
        (control.tf(1, [1, 3, 3, 1]), "two poles"),
        (control.tf(1, [1, -0.5], 1), "discrete"),
        (control.ss(-1, 1, 1, 0), "control.tf"),
    ],
)
def test_what_an_entry_cannot_hold_is_refused(system, message):
    with pytest.raises(InputError, match=message):
        from_transfer_functions(system, 1.0)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"time_constant": -1}, r"y\.u\.time_constant.*unstable"),
        ({"time_constant": (-1, 5)}, r"y\.u\.time_constant.*unstable"),
        ({"time_constant": 2, "damping": (0, 1)}, r"y\.u\.damping.*unstable"),
        ({"dead_time": -0.5}, r"y\.u\.dead_time.*negative"),
        ({"gain": (2, 1)}, r"y\.u\.gain.*swap"),
        ({"gain": float("nan")}, r"y\.u\.gain"),
        ({"time_constant": 1e300}, r"y\.u\.time_constant.*other units"),
        ({"gain": None}, r"y\.u\.gain.*missing"),
        ({"gain": {"nominal": 1, "e": 1}}, r"y\.u\.gain\.e.*no parameter"),
        ({"deadtime": 1}, "dead_time"),
        ({"lead": 2}, r"y\.u\.lead.*needs a lag"),
        ({"time_constant": 2, "damping": 1, "second_time_constant": 1}, "keep one"),
    ],
)
def test_a_bad_entry_is_refused_by_its_field(entry, message):
    with pytest.raises(InputError, match=message):
        single({"gain": 1} | entry)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("      steam: {gain: [-22.68", "      stem: {gain: [-22.68", r"line 12.*top\.stem.*steam"),
        ("    bottom:\n", "    botom:\n", r"line 14.*botom.*bottom"),
        ("time_constant: 21", "time_constant: -21", r"line 12.*top\.steam\.time_constant"),
        ("dead_time: 8.1", "delay: 8.1", r"line 13.*delay"),
        ("  sample_time: 1\n", "", "sample_time"),
        ("  steps: 240", "  steps: 240\n  x0: [0, 0]", "x0.*at rest"),
    ],
)
def test_a_case_files_fault_is_named_with_its_line(old, new, message, tmp_path):
    text = load_case("wood_berry").source.path.read_text()
    (tmp_path / "case.yaml").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_case(tmp_path / "case.yaml")


@pytest.mark.parametrize(("sample_time", "fault"), [(0.01, "short.*try 1"), (100, "long.*try 1")])
def test_a_poor_sample_time_gets_a_better_one(sample_time, fault):
    with pytest.warns(UserWarning, match=fault):
        single({"gain": 1, "time_constant": 10}, sample_time)


@pytest.mark.parametrize("name", ["wood_berry", "shell"])
def test_a_saved_case_has_the_same_plant(name, tmp_path):
    save_case(case := load_case(name), tmp_path / "case.yaml")
    again = load_case(tmp_path / "case.yaml").plant
    assert (again.transfer_functions, again.ranges) == (case.plant.transfer_functions, case.plant.ranges)
    assert list(map(vars, again.loads.values())) == list(map(vars, case.plant.loads.values()))
    assert again.noise.tolist() == case.plant.noise.tolist()


@pytest.mark.parametrize(("cross", "singular"), [(0.79, False), (0.81, True)])
def test_gains_that_can_be_singular_are_found(cross, singular):
    own, other = {"gain": (0.8, 1.2)}, {"gain": (0, cross)}
    plant = TransferPlant(["u", "v"], ["y", "z"], 1, {"y": {"u": own, "v": other}, "z": {"u": other, "v": own}})
    assert (singular_gains(plant, [0, 1]) is not None) == singular
