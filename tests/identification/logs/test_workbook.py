import numpy as np
import pandas as pd
import pytest

from ampc_pyomo import InputError, Plant
from ampc_pyomo.identification.logs import workbook
from ampc_pyomo.identification.logs.reader import read_log

PLANT = Plant(["x"], ["u"], A=0.5, B=1)
LOG = pd.DataFrame({"x": np.arange(12) / 4, "u": np.arange(12) % 3})


def saved(path, **sheets):
    with pd.ExcelWriter(path) as book:
        for name, sheet in sheets.items():
            sheet.to_excel(book, sheet_name=name, index=False)
    return path


def test_a_second_sheet_with_the_same_names_is_mentioned(tmp_path):
    read = read_log(saved(tmp_path / "log.xlsx", Monday=LOG, Tuesday=LOG + 1), PLANT)
    assert read.values == pytest.approx(LOG.to_numpy())
    assert any("'Monday' was read, though 'Tuesday'" in note for note in read.notes)


def test_a_column_far_to_the_right_is_read(tmp_path):
    wide = pd.concat([pd.DataFrame(0, LOG.index, [f"tag{k}" for k in range(2100)]), LOG], axis=1)
    assert read_log(saved(tmp_path / "log.xlsx", Data=wide), PLANT).values == pytest.approx(LOG.to_numpy())


@pytest.mark.parametrize(
    ("limit", "size", "noun"),
    [("ROWS", 13, "rows"), ("COLUMNS", 2, "columns"), ("CELLS", 26, "×"), ("SHEETS", 2, "sheets")],
)
def test_a_workbook_is_read_up_to_each_limit_and_refused_past_it(tmp_path, monkeypatch, limit, size, noun):
    path = saved(tmp_path / "log.xlsx", Data=LOG, Notes=pd.DataFrame({"Notes": ["valve sticks"]}))
    monkeypatch.setattr(workbook, f"_MAX_{limit}", size)
    assert len(read_log(path, PLANT).values) == 12
    monkeypatch.setattr(workbook, f"_MAX_{limit}", size - 1)
    with pytest.raises(InputError, match=f"more than the limit of {size - 1} .*{noun}"):
        read_log(path, PLANT)
