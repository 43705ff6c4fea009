"""Rows that are written as a run goes on."""

import signal

import pandas as pd
import pytest

from ampc_pyomo import simulate
from ampc_pyomo.reports.folders import write_run
from ampc_pyomo.reports.trajectory import Trajectory
from ampc_pyomo.simulation import record
from tests.support import tank


@pytest.fixture
def case(monkeypatch):
    monkeypatch.setattr(record, "_PERIOD", -1.0)
    run = {"steps": 8, "setpoints": {4: {"x2": 1}}, "missing": {5: ["x1"], 6: []}}
    return tank(settings={"move_suppression": [1]}, simulation=run, disturbance=[0.01, 0.01])


def test_the_rows_and_figures_are_those_of_the_whole_run(case, tmp_path):
    rows, whole = Trajectory(tmp_path), simulate(case)
    result = simulate(case, on_rows=rows.add)
    rows.finish()
    written, expected = (
        frame.drop(columns="step_time") for frame in (pd.read_csv(tmp_path / "trajectory.csv"), whole.to_frame())
    )
    pd.testing.assert_frame_equal(written.fillna({"reason": ""}), expected, check_dtype=False)
    assert result.total_cost == pytest.approx(whole.total_cost) and result.parameters_kept


def test_a_signal_in_the_middle_of_a_write_loses_and_repeats_no_row(case, tmp_path):
    rows = Trajectory(tmp_path)

    def add(columns):
        rows.add(columns)
        if list(columns["step"]) == [2]:
            assert len(pd.read_csv(tmp_path / "trajectory.partial.csv")) == 3
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with pytest.raises(KeyboardInterrupt) as stop:
        simulate(case, on_rows=add)
    signal.signal(signal.SIGINT, before)
    write_run(stop.value.result, tmp_path, written=rows)
    assert pd.read_csv(tmp_path / "trajectory.csv")["step"].tolist() == [0, 1, 2]
    assert {path.name for path in tmp_path.iterdir()} == {"trajectory.csv", "summary.json", "report.html"}
