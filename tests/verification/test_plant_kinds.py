"""Campaigns on each kind of plant: a sound controller passes, and one that underrates the plant is caught."""

from dataclasses import replace

import pytest

from ampc_pyomo import Controller, Load, NonlinearPlant, load_case, simulate, verify
from ampc_pyomo.verification import folder as outputs
from ampc_pyomo.verification.summary import judge_verification

KINDS = ["one_sensor", "one_sensor, look_ahead", "dead_time", "dead_time, look_ahead", "draining_tank"]


@pytest.fixture(autouse=True)
def _without_drawing(monkeypatch):
    monkeypatch.setattr(outputs, "png", lambda _: b"")


@pytest.fixture(params=KINDS)
def case(request):
    name, _, guarantee = request.param.partition(", ")
    case = request.getfixturevalue(name)
    return replace(case, settings=replace(case.settings, guarantee=guarantee or case.settings.guarantee))


def restated(case, **changes):
    if not isinstance(case.plant, NonlinearPlant):
        return replace(case, plant=replace(case.plant, **changes))
    stated = case.plant.statement
    noise = {"noise": dict(zip(case.plant.sensors, changes.pop("noise", case.plant.noise), strict=True))}
    return replace(case, plant=NonlinearPlant.from_statement(replace(stated, tables=stated.tables | noise, **changes)))


def test_a_sound_controller_passes_close_to_its_limits_with_live_events(case):
    found = verify(case, runs=8, jobs=1)
    assert found.passed
    assert found.certified
    summary = found.summary()
    assert (summary["guarantee"], summary["eventful_runs"]) == (case.settings.guarantee, 3)
    assert summary["covered"] > 0.6 * summary["steps"]
    assert 0 <= summary["least_margin"] < 0.15
    assert found.promise.text[1:].rstrip(".") in judge_verification(found).verdict


def test_a_controller_for_wider_limits_breaks_a_covered_one(case):
    wider = replace(case.limits, bounds={name: (low, high + 0.3) for name, (low, high) in case.limits.bounds.items()})
    counts = verify(case, replace(case, limits=wider).controller(), runs=2, jobs=1).counts()
    assert counts["violation"] == counts["failed_runs"] == 2


def test_a_controller_for_less_noise_is_caught_and_its_failures_replay(case, tmp_path):
    found = verify(restated(case, noise=[0.1]), case.controller(), runs=5, jobs=1, out=tmp_path)
    assert "assumes less for noise" in str(found.checks)
    assert found.counts()["lost_state"] + found.counts()["contradiction"] >= 4
    for run in found.failures:
        model = case.plant if isinstance(case.plant, NonlinearPlant) else None
        again = simulate(load_case(tmp_path / run.file), Controller.load(tmp_path / "controller.json", model=model))
        assert (again.steps, again.states_kept) == (run.steps, "lost_state" not in run.faults)


def test_a_controller_for_smaller_loads_is_caught(case):
    loads = {name: replace(load, range=(-0.3, 0.3), rate=0.1) for name, load in case.plant.loads.items()}
    assert verify(restated(case, loads=loads), case.controller(), runs=3, jobs=1).failures


def test_events_are_drawn_on_request_where_every_state_is_measured_and_leave_the_other_runs_alone(tight, controller):
    quiet, eventful = (verify(tight, controller, runs=15, jobs=1, events=events) for events in (None, True))
    assert eventful.passed
    assert not any(run.events for run in quiet.runs)
    assert {name for run in eventful.runs if run.events for name in run.events.split(", ")} == {
        *("missing", "manual", "updates", "preview")
    }
    pairs = [(one.cost, other.cost) for one, other in zip(quiet.runs, eventful.runs, strict=True) if not other.events]
    assert len(pairs) == 9
    assert all(one == pytest.approx(other) for one, other in pairs)


def test_failures_with_events_and_a_measured_load_replay_alone(one_sensor, tmp_path):
    loads = {**one_sensor.plant.loads, "spill": Load((0, 0.05), measured=True, B=[0, 0.5])}
    case = replace(one_sensor, plant=replace(one_sensor.plant, loads=loads))
    found = verify(case, method="nominal", runs=10, jobs=1, out=tmp_path)
    assert any(run.events for run in found.failures)
    for run in found.failures:
        assert run.replays_alone
        assert simulate(load_case(tmp_path / run.file)).max_violation == pytest.approx(run.max_violation)
