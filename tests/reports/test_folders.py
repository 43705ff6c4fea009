import base64
import csv
import io
import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.image import imread

from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.errors import InfeasibleError
from ampc_pyomo.plant.limits import Limits, MixedLimit
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Parameter, Plant
from ampc_pyomo.reports.folders import write_run
from ampc_pyomo.reports.plots.learning import plot_parameters
from ampc_pyomo.reports.plots.signals import plot_overview, plot_signals, signals
from ampc_pyomo.simulation.result import Result

NAMES = ["=SUM(A1)", "<b>&amp;", "$\\bad{$ _x"]


def made_up(states, parameters, steps=3):
    """A run in which state i climbs from 0 to i, within limits of ±100."""
    n, p = len(states), len(parameters)
    box = ParameterSet.box([[-1, 1]] * p)
    plant = Plant(states, ["_u"], np.eye(n), np.ones(n), dict.fromkeys(parameters, Parameter()), box)
    mixed = {"sum": MixedLimit({states[1]: 2, "_u": 1}, high=9)}
    limits = Limits(dict.fromkeys(states, (-100, 100)), mixed, {"_u": 2})
    simulation = Simulation(np.zeros(n), np.zeros(p), 3, setpoints={1: {states[0]: 1}})
    return Result(
        Case(plant, limits, ControllerSettings(2, np.ones(n), 1), simulation, "<script>x</script>"),
        "nominal",
        "highs",
        simulation.draw(plant),
        np.linspace(np.zeros(n), np.arange(n), 4)[: steps + 1],
        np.full((steps, 1), -1 / 3),
        ("optimal", "fallback", "optimal")[:steps],
        ("", "-timeout", "")[:steps],
        np.array([1.0, np.nan, 2.0])[:steps],
        np.zeros((steps, p)),
        (plant.parameter_set,) * steps,
        np.ones(steps),
    )


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    write_run(made_up(NAMES, ["$a", "_b$^"]), folder, {"<i>": "<u>"})
    return folder


def test_the_csv_holds_exact_numbers_and_no_formula(folder):
    with open(folder / "trajectory.csv", encoding="utf-8", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert list(rows[0])[:5] == ["step", "'=SUM(A1)", *NAMES[1:], "_u"]
    assert [float(row["_u"]) for row in rows] == [-1 / 3] * 3
    assert [row["'=SUM(A1) setpoint"] for row in rows] == ["", "1.0", "1.0"]
    assert (rows[1]["reason"], rows[1]["objective"]) == ("'-timeout", "")


def test_the_report_is_self_contained_and_names_stay_text(folder):
    page = Page(folder / "report.html")
    assert not page.tags & {"script", "b", "i", "u", "link"}
    assert {"<script>x</script>", "<i>", "<u>", *NAMES} <= set(page.text)
    embedded = {base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in page.links}
    plots = [folder / f"{name}.png" for name in ("states", "inputs", "limits", "parameters", "parameter_set")]
    assert embedded == {plot.read_bytes() for plot in plots}
    assert all(imread(io.BytesIO(image)).std() > 0.01 for image in embedded)


def test_a_run_without_a_step_still_gets_strict_json_and_a_report(tmp_path):
    result = replace(made_up(NAMES, ["a"], steps=0), error=InfeasibleError("no move"))
    page = Page(write_run(result, tmp_path))
    summary = json.loads((tmp_path / "summary.json").read_bytes(), parse_constant=pytest.fail)
    assert (summary["format_version"], summary["steps"], summary["error"]) == (1, 0, "no move")
    assert any("Stopped after 0 of 3 steps" in text for text in page.text)


def test_mixed_limits_and_moves_are_plotted_as_what_they_limit():
    mixed, move = signals([made_up(NAMES, [])])["limits"]
    assert mixed.courses[0] == pytest.approx([-1 / 3, 1 / 3, 1])
    assert move.courses[0] == pytest.approx([-1 / 3, 0, 0])


def test_fifty_states_give_a_map_of_all_and_panels_for_those_that_matter():
    result = made_up([f"x{i}" for i in range(50)], [f"p{i}" for i in range(20)])
    group = signals([result])["states"]
    titles = [panel.get_title("left") for panel in plot_signals([result], group).axes]
    assert titles == [f"x{i}" for i in (0, *range(39, 50))]
    shown = plot_overview(result, group).axes[0].images[0].get_array()
    assert np.asarray(shown) == pytest.approx(result.states[:-1].T)  # the limits are ±100, so per cent
    assert len(plot_parameters(result).axes[0].get_yticklabels()) == 20
