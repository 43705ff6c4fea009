import codecs

import pytest

from ampc_pyomo.errors import InputError
from ampc_pyomo.files.text import read_text

TEXT = "name: Température\nunit: °C\n"


def read(tmp_path, data, **options):
    path = tmp_path / "file"
    path.write_bytes(data)
    return read_text(path, 1000, **options)


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_every_unicode_form_gives_the_same_text(tmp_path, mark, encoding, end):
    assert read(tmp_path, (mark + TEXT.replace("\n", end)).encode(encoding)) == TEXT


def test_accents_are_composed(tmp_path):
    assert read(tmp_path, TEXT.replace("é", "e\u0301").encode()) == TEXT


def test_a_western_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(UnicodeWarning, match="line 1.*Windows-1252"):
        assert read(tmp_path, TEXT.encode("cp1252")) == TEXT


def test_a_given_encoding_is_used_unless_a_mark_says_otherwise(tmp_path):
    assert read(tmp_path, "уровень".encode("cp1251"), encoding="cp1251") == "уровень"
    assert read(tmp_path, codecs.BOM_UTF8 + TEXT.encode(), encoding="cp1251") == TEXT


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (TEXT.encode() + b"\xe9", {}, "line 3: has a mixed or unknown encoding"),
        ("уровень".encode("cp1251"), {}, "unknown encoding"),
        (b"PK\x03\x04\x14\x00\xe9", {}, "not plain text"),
        (b"x" * 1001, {}, "limit of 1,000 bytes"),
        (b"\xe9", {"encoding": "utf-8"}, "is not utf-8"),
        (b"x", {"encoding": "klingon"}, "'klingon' is unknown"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, data, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data, **options)


@pytest.mark.parametrize("name", ["missing", "."])
def test_a_path_that_is_no_file_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path / name, 1000)
