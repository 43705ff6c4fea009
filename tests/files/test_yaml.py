import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel

from ampc_pyomo.errors import InputError, NotApplicableError
from ampc_pyomo.files.yaml import read_document, write_document


class Tank(BaseModel, extra="forbid"):
    level: float
    tags: list[str] = []


class Site(BaseModel, extra="forbid"):
    tanks: dict[str, Tank]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "site.yaml").write_text(text, encoding="utf-8")
        return read_document(tmp_path / "site.yaml")

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a: [1e-3, 1E3, +2, .5, 010, −4]", {"a": [0.001, 1000.0, 2, 0.5, 10, -4]}),
        ("NO: [on, yes, true, null, '1']", {"NO": ["on", "yes", True, None, "1"]}),
        ("1: 12:30", {"1": "12:30"}),
        ("a:\n\tb:\t1\n\tc:\n\t\t- 2\t# two\n", {"a": {"b": 1, "c": [2]}}),
        ("a:\n\u00a0\u00a0b: “c”", {"a": {"b": "c"}}),
        ("```yaml\n---\na: 1\n---\n```\n", {"a": 1}),
        ("a: &x {b: 1, c: 2}\nd: {<<: *x, c: 3}", {"a": {"b": 1, "c": 2}, "d": {"b": 1, "c": 3}}),
        ("# nothing\n", {}),
    ],
)
def test_text_means_what_its_author_meant(read, text, expected):
    assert read(text).data == expected


def test_a_name_stays_as_typed_where_text_is_wanted(read):
    site = read("tanks:\n  7: {level: 1, tags: [007, 1.10, true, null]}").validate(Site)
    assert site.tanks["7"].tags == ["007", "1.10", "true", "null"]


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))
CHAIN = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(50))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tanks:\n  a: {level: 1}\n  a: {level: 2}", "line 3: tanks.a: is given twice, first on line 2"),
        ("tanks:\n  a:\n    levle: 1", "line 3: tanks.a.levle: unknown key; did you mean 'level'"),
        ("tanks:\n  a: {level: 1}\ntags: []", "line 3: tags: does not belong here.*under tanks"),
        ("tanks:\n  a: {tags: []}", "line 2: tanks.a.level: is missing"),
        ("tanks:\n  a:\n    level: 1,5", "line 3: tanks.a.level: .*decimal point"),
        ("tanks:\n  a:\n    level:1", "line 2: tanks.a: .*space after the colon"),
        ("tanks:\n  a:\n    tags: [x\n    level: 1", "line 3.*close each bracket"),
        ("a:\n  b:\n\tc: 1", "line 3: mixes tabs and spaces"),
        ("a:\n\tb: 1\n c: 2", "not valid YAML.*Line 2 has a tab"),
        ("a: 1\n---\nb: 2", "line 3: starts a second document"),
        ("a: !!python/object/apply:builtins.print [1]", "line 1: a: the tag .* is not allowed"),
        ("a: &a [*a]", "refers to nothing"),
        ("[1]: 2", "where a name should"),
        ("a: 1\nb: \x7f", "line 2.*control character"),
        pytest.param(BOMB, "over 1,000,000 values", id="aliases"),
        pytest.param(CHAIN, "nested more than 20 deep", id="nested aliases"),
        pytest.param("[" * 30 + "]" * 30, "nested more than 20 deep", id="nesting"),
        pytest.param("[" * 100_000, "nest", id="endless nesting"),
        pytest.param("#" * 8_000_001, "larger than the limit", id="size"),
    ],
)
def test_an_error_names_the_line_the_field_and_the_cure(read, text, message):
    with pytest.raises(InputError, match=f"site.yaml.*{message}"):
        read(text).validate(Site)


def test_a_later_error_is_located_once_and_keeps_its_class(read):
    document = read("tanks:\n  a: {level: 1}\n  a.b:\n    level: 2")
    with pytest.raises(NotApplicableError) as caught, document.locating(), document.locating():
        raise NotApplicableError("tanks.a.b.level", "is too high")
    assert str(caught.value) == f"{document.path}, line 4: tanks.a.b.level: is too high"


def test_an_error_about_something_else_is_left_alone(read):
    with pytest.raises(InputError, match=r"^solver: is unknown$"), read("tanks: {}").locating():
        raise InputError("solver", "is unknown")


AWKWARD = st.text(max_size=6) | st.sampled_from(["1e3", "NO", "null", "<<", "“a”", "−1", "a\u00a0b", "```"])


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.dictionaries(AWKWARD, st.lists(AWKWARD | st.floats(allow_nan=False), max_size=3), max_size=3))
def test_what_is_written_reads_back_here_and_in_pyyaml(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "written.yaml"
    write_document(path, data)
    assert read_document(path).data == data == yaml.safe_load(path.read_bytes())
