"""Files that earlier releases wrote still open, and mean the same. No fixture here may ever be rewritten."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ampc_pyomo import Controller, load_case, load_solvers
from ampc_pyomo.reports.folders import write_run
from ampc_pyomo.simulation.closed_loop import simulate

HERE = Path(__file__).parent
VERSION_1 = HERE / "version_1"
CONTROLLERS = sorted(HERE.glob("version_*/controllers/*.json"))


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("path", CONTROLLERS, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
def test_a_controller_saved_in_mid_run_goes_on_with_the_same_moves(path, saved_again, tmp_path):
    """``continuations.json`` holds the five readings that followed, and what the writer made of them."""
    expected = json.loads((path.parents[1] / "continuations.json").read_text())[path.stem]
    controller = Controller.load(path)
    if saved_again:
        controller.save(tmp_path / "again.json")
        controller = Controller.load(tmp_path / "again.json")
    moves = [controller.step(reading) for reading in expected["readings"]]
    assert [move.status for move in moves] == ["optimal"] * 5
    assert np.array([move.u for move in moves]) == pytest.approx(np.array(expected["inputs"]), abs=1e-6)
    assert controller.parameter_set.bounds == pytest.approx(np.array(expected["parameter_bounds"]), abs=1e-6)


def test_a_solvers_file_opens():
    problem = load_solvers(VERSION_1 / "solvers.yaml").problem
    assert (problem.name, problem.solver, problem.time_limit) == ("careful", "clarabel", 5)
    assert problem.options == {"max_iter": 300}


def test_a_case_file_gives_every_column_and_key_of_its_stored_results(tmp_path):
    write_run(simulate(load_case(VERSION_1 / "case.yaml")), tmp_path)
    folders = VERSION_1 / "results", tmp_path
    assert {path.name for path in folders[0].iterdir()} <= {path.name for path in tmp_path.iterdir()}

    old, new = (pd.read_csv(folder / "trajectory.csv").drop(columns="step_time") for folder in folders)
    pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-5, atol=1e-6)

    old, new = (pd.json_normalize(json.loads((folder / "summary.json").read_text())).iloc[0] for folder in folders)
    for key, value in old.drop(["median_step_time", "max_step_time"]).items():
        assert new[key] == (value if isinstance(value, str | None) else pytest.approx(value, rel=1e-5, abs=1e-6)), key


def test_a_case_file_with_sensors_loads_and_events_opens_whole():
    case = load_case(HERE / "version_2_sensors" / "case.yaml")
    run = case.simulation
    assert (case.plant.sensors, case.plant.loads["feed"].rate) == (("lower",), 0.05)
    assert (run.loads[30], run.missing[50], run.manual[71]) == ({"feed": 0.8}, "all", {"aux": 0.6})
    assert case.updates()[100][0].bounds["lower"] == (0, 14)
