"""The released manual's examples run unchanged. Each file is one block, named by its page and its place there."""

from pathlib import Path

import pytest

from ampc_pyomo import load_case, load_solvers

EXAMPLES = Path(__file__).parent / "0.1.0"


@pytest.mark.parametrize("page", sorted({path.name.partition(".")[0] for path in EXAMPLES.glob("*.py.txt")}))
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for block in sorted(EXAMPLES.glob(f"{page}.*.py.txt")):
        exec(compile(block.read_text(encoding="utf-8"), block, "exec"), names)
    assert len(names) > 1


def test_the_case_file_has_a_controller():
    case = load_case(EXAMPLES / "case-files.1.yaml")
    assert case.controller().step(case.simulation.x0).status == "optimal"


def test_the_solvers_file_assigns_its_roles():
    solvers = load_solvers(EXAMPLES / "solvers.1.yaml")
    assert (solvers.problem.solver, solvers.problem.options) == ("piqp", {"max_iter": 50})
    assert (solvers.matrix_inequality.name, solvers.route) == ("ipopt", "nlp")
