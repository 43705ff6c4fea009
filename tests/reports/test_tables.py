import os

import pytest

from ampc_pyomo import InputError
from ampc_pyomo.reports.tables import check_folder


def test_a_folder_that_refuses_files_is_tried_once(tmp_path, monkeypatch):
    """As on Windows, where tempfile reads the refusal as a clash of names and goes on."""
    tries = []

    def refuse(path, *_):
        tries.append(path)
        raise PermissionError(13, "Permission denied") if len(tries) > 2 else FileExistsError(17, "File exists")

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(InputError, match="cannot be written"):
        check_folder(tmp_path / "new")
    assert len(tries) == 1


def test_checking_a_folder_leaves_nothing_behind(tmp_path):
    check_folder(tmp_path / "new" / "deeper")
    assert not list(tmp_path.iterdir())
