"""The manual's code runs, its case files load, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from ampc_pyomo import compare, load_case

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, language)], ids=lambda p: p.name)


@pages_with("python")
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert len(names) > 1


def test_the_reference_case_has_a_controller(tmp_path):
    (tmp_path / "case.yaml").write_text(blocks(ROOT / "docs" / "case-files.md", "yaml")[0], encoding="utf-8")
    case = load_case(tmp_path / "case.yaml")
    assert case.controller().step(case.simulation.x0).status == "optimal"


def test_the_readmes_case_breaks_its_limit_only_under_dmc(tmp_path):
    (tmp_path / "heater.yaml").write_text(blocks(ROOT / "README.md", "yaml")[0], encoding="utf-8")
    runs = compare(load_case(tmp_path / "heater.yaml"), ["adaptive", "nominal"], steps=25).results
    assert runs["adaptive"].max_violation == 0 < runs["nominal"].max_violation


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_files_exist(page):
    text = page.read_text(encoding="utf-8")
    for target, _, heading in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)\s]+)\)", text)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
    for name in re.findall(r"`(\w+/[\w/]+\.py)`", text):
        assert (ROOT / name).exists() or (ROOT / "ampc_pyomo" / name).exists(), name
