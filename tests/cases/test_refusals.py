"""What a case cannot honour is refused by name, and what is too large is refused before it is read."""

import pytest
from typer.testing import CliRunner

from ampc_pyomo import InputError, Simulation, TransferPlant, load_case, simulate
from ampc_pyomo.cli import app
from ampc_pyomo.files.bundled import bundled

TRANSFER, STATES = "dead_time", "zhang_shi"


@pytest.fixture
def edited(tmp_path):
    def edited(name, old, new):
        text = (bundled("models") / f"{name}.yaml").read_text()
        assert text.count(old) == 1
        (tmp_path / "case.yaml").write_text(text.replace(old, new), encoding="utf-8")
        return tmp_path / "case.yaml"

    return edited


@pytest.mark.parametrize(
    ("name", "section", "line", "message"),
    [
        (TRANSFER, "plant", "delay: 2", r"plant\.delay: .*dead_time in each entry"),
        (TRANSFER, "plant", "disturbance: {y: 1}", r"plant\.disturbance: .*plant\.loads"),
        (STATES, "plant", "dead_time: 2", r"plant\.dead_time: .*plant\.delay"),
        (TRANSFER, "simulation", "drift: {y.u.gain: 1}", r"simulation\.drift: .*cannot drift"),
        (TRANSFER, "simulation", "disturbance: {y: 0.1}", r"simulation\.disturbance: .*simulation\.loads"),
        (TRANSFER, "simulation", "updates: {5: {limits: {soft: [y]}}}", r"cannot change limits\.soft"),
        (TRANSFER, "simulation", "updates: {5: {limits: {moves: {y: 1}}}}", r"5\.limits\.moves\.y: is not an input"),
    ],
)
def test_a_key_that_does_not_fit_the_plant_gets_a_cure(edited, name, section, line, message):
    with pytest.raises(InputError, match=message):
        simulate(load_case(edited(name, f"\n{section}:\n", f"\n{section}:\n  {line}\n")), steps=1)


def test_a_load_has_one_nominal_value(edited):
    with pytest.raises(InputError, match=r"drift\.nominal: is 0\.1, but plant\.operating_point gives 0\.2"):
        load_case(edited(TRANSFER, "rate: 0.003}", "rate: 0.003, nominal: 0.1}\n  operating_point: {drift: 0.2}"))


@pytest.mark.parametrize(("steps", "warned"), [(140, True), (141, False)])
def test_check_warns_of_an_entry_that_the_run_never_reaches(edited, steps, warned):
    done = CliRunner().invoke(app, ["check", str(edited(TRANSFER, "steps: 190", f"steps: {steps}"))])
    assert done.exit_code == 0
    assert ("simulation.loads.140 is never reached" in done.output) == warned


@pytest.mark.parametrize(
    ("name", "most"),
    [("updates", 10_000), *((name, 1_000_001) for name in ("setpoints", "loads", "missing", "manual"))],
)
def test_a_schedule_is_measured_before_its_entries_are_read(name, most):
    with pytest.raises(InputError, match=rf"simulation\.{name}: has {most + 1:,} entries; give at most {most:,}"):
        Simulation(steps=1, **{name: range(most + 1)})


def names(letter, count):
    return [f"{letter}{k}" for k in range(count)]


@pytest.mark.parametrize(
    ("inputs", "outputs", "more", "message"),
    [
        (101, 1, {}, r"plant\.inputs: .*1 to 100"),
        (1, 201, {}, r"plant\.outputs: .*1 to 200"),
        (1, 1, {"loads": dict.fromkeys(names("d", 51))}, "at most 50 loads"),
        (1, 1, {"parameter_set": dict.fromkeys(names("e", 101), (0, 1))}, "101 parameters; the most is 100"),
        (50, 41, {}, "over 2000 ranges"),
    ],
)
def test_a_transfer_matrix_has_a_largest_size(inputs, outputs, more, message):
    inputs, outputs = names("u", inputs), names("y", outputs)
    entries = {y: {u: {"gain": [1, 2]} for u in inputs} for y in outputs}
    with pytest.raises(InputError, match=message):
        TransferPlant(inputs, outputs, 1, entries, **more)
