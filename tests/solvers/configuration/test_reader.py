"""solvers.yaml, and the survey of its profiles."""

import sys

import pytest

from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.configuration.health import survey
from ampc_pyomo.solvers.configuration.reader import load_solvers
from ampc_pyomo.solvers.profile import Profile, Solvers


@pytest.fixture(autouse=True)
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, name="solvers.yaml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
        return path

    return write


def test_the_bundled_file_says_what_the_defaults_say(write):
    assert load_solvers() == Solvers()
    write("profiles:\n  # nothing yet\nroles:\n")
    assert load_solvers() == Solvers()


def test_search_order(write):
    write("roles: {problem: piqp}")
    beside = write("roles: {problem: daqp}", "case/solvers.yaml").parent
    given = write("roles: {problem: osqp}", "other.yaml")
    assert load_solvers(beside=beside / "empty").problem.name == "piqp"
    assert load_solvers(beside=beside).problem.name == "daqp"
    assert load_solvers(given, beside=beside).problem.name == "osqp"
    assert load_solvers(given, problem="scip_direct").problem == Profile("scip_direct", "scip_direct")
    with pytest.raises(InputError, match=r"absent\.yaml"):
        load_solvers("absent.yaml")


def test_names_are_read_in_any_letter_case(write):
    write("profiles: {Fast: {solver: PIQP}}\nroles: {problem: fast, lp: HiGHS, matrix_inequality: NLP, vertices: CDD}")
    solvers = load_solvers()
    assert (solvers.problem, solvers.lp) == (Profile("Fast", "piqp"), Profile())
    assert (solvers.route, solvers.vertices) == ("nlp", "cdd")
    assert load_solvers(problem="Clarabel").problem == Profile("clarabel", "clarabel")


def test_a_partial_file_keeps_the_rest_and_may_list_absent_solvers(write):
    write("""
profiles:
  quick: {solver: piqp, options: {eps_abs: 1e-8}, time_limit: 0.5}
  highs: {time_limit: 7}
  unused: {solver: baron}
roles: {problem: quick}
""")
    assert load_solvers() == Solvers(Profile("quick", "piqp", {"eps_abs": 1e-8}, 0.5), Profile(time_limit=7))


@pytest.mark.parametrize(
    ("roles", "solver", "route"),
    [
        ("matrix_inequality: ipopt", "ipopt", "nlp"),
        ("matrix_inequality: highs", "highs", "lp"),
        ("matrix_inequality: nlp", "ipopt", "nlp"),
        ("matrix_inequality: conic", "clarabel", "conic"),
        ("matrix_inequality: lp, lp: piqp", "piqp", "lp"),
        ("matrix_inequality: clarabel, route: lp", "clarabel", "lp"),
        ("route: nlp", "ipopt", "nlp"),
    ],
)
def test_route_and_solver_follow_from_each_other(write, roles, solver, route):
    solvers = load_solvers(write(f"roles: {{{roles}}}"))
    assert (solvers.matrix_inequality.solver, solvers.route) == (solver, route)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("roles:\n  problem: clarabell", r"line 2: roles.problem: .*did you mean 'clarabel'"),
        ("roles:\n  problem: glpk", r"line 2: roles.problem: glpk cannot solve problem P"),
        ("roles:\n  lp: baron", r"line 2: roles.lp: baron is not installed; install baron"),
        ("roles:\n  lp: cdd", r"line 2: roles.lp: 'cdd' is neither"),
        ("roles:\n  vertices: qhul", r"line 2: roles.vertices: .*did you mean 'qhull'"),
        ("roles:\n  vertices: cdd", r"line 2: roles.vertices: cdd is not installed; pip install .*\[cdd\]"),
        ("roles: {matrix_inequality: highs, route: conic}", "highs cannot solve the semidefinite"),
        ("roles: {matrix_inequality: osqp, route: nlp}", "osqp cannot solve the nonlinear"),
        ("roles: {matrix_inequality: lp, route: nlp}", "roles.route: contradicts"),
        ("role: {}", "line 1: role: .*did you mean 'roles'"),
        ("version: 2", "line 1: version"),
        ("profiles:\n  highs: {time_limit: 0}", "line 2: profiles.highs.time_limit"),
        ("profiles:\n  highs: {solver: higs}", "line 2: profiles.highs.solver: .*did you mean 'highs'"),
        ("profiles:\n  clarabel:\n    options: {max_itr: 3}", r"line 3: .*max_itr: .*mean 'max_iter'"),
    ],
)
def test_errors_give_the_line_the_field_and_the_cure(write, monkeypatch, text, message):
    monkeypatch.setitem(sys.modules, "cdd", None)
    with pytest.raises(InputError, match=message):
        load_solvers(write(text))


def test_survey_really_solves(write):
    write("""
profiles:
  starved: {solver: clarabel, options: {max_iter: 1}}
  loose: {solver: osqp, options: {eps_abz: 1}}
  absent: {solver: baron}
roles: {lp: appsi_highs}
""")
    found = {status.profile: status for status in survey()}
    assert {name for name, status in found.items() if not status.works} == {"starved", "loose", "absent"}
    assert {"highs", "clarabel", "piqp", "daqp", "osqp", "ipopt", "qhull", "cdd"} < set(found)
    assert all(status.version for status in found.values() if status.works)
    assert (found["appsi_highs"].roles, found["appsi_highs"].detail) == (("lp",), "solves an LP")
    assert found["absent"].detail == "not installed"
    assert "eps_abz" in found["loose"].detail
