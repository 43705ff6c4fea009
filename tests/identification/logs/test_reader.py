from io import StringIO

import numpy as np
import pandas as pd
import pytest

from ampc_pyomo import InputError, Plant
from ampc_pyomo.identification.logs import table
from ampc_pyomo.identification.logs.reader import read_log

VALUES = np.array([[1000.5 + 1.25 * k, k % 3 - 0.75] for k in range(12)])
SAMPLES = list(range(12))


def plant(sample_time=60, **units):
    return Plant(["Höhe"], ["feed rate"], A=0.5, B=1, sample_time=sample_time, units=units)


def text(times=range(0, 720, 60), heading="time,Höhe,feed rate", values=VALUES):
    return "\n".join([heading, *(f"{t},{x},{u}" for t, (x, u) in zip(times, values, strict=True))]) + "\n"


def stamps(form, start="2024-03-01 23:55", step="1min", **zone):
    return pd.date_range(start, periods=12, freq=step, **zone).strftime(form)


@pytest.fixture
def read(tmp_path):
    def read(content, of=None, saved_as="utf-8", **options):
        (tmp_path / "log.csv").write_bytes(content.encode(saved_as))
        return read_log(tmp_path / "log.csv", of or plant(), **options)

    return read


CLEAN = text()
LINES = CLEAN.splitlines()
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
BARE = CLEAN.partition("\n")[2]
STACKED = "".join(f"{k},Höhe,{x}\n{k},feed rate,{u}\n" for k, (x, u) in enumerate(VALUES))
SAME = {
    "clean": CLEAN,
    "decimal commas": SEMICOLONS,
    "thousands": SEMICOLONS.replace(";10", ";1.0"),
    "quoted decimal commas": "\n".join('"' + line.replace(";", '","') + '"' for line in SEMICOLONS.splitlines()),
    "other minus signs": CLEAN.replace("-0.75", "(0.75)", 1).replace("-0.75", "0.75-", 1).replace("-", "−"),
    "full width": CLEAN.replace("1003.0", "１００３．０"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": text(heading="# time,Höhe,feed_rate").replace(",", "   "),
    "title and units": "sep=,\nExport of Höhe, unit 2\n\n" + text(heading="time,Höhe,feed rate\ns,m,1/min"),
    "title of 200 lines": "title\n" * 200 + CLEAN,
    "title of 5000 lines": "Tag 17,level of tank 2\n" * 5000 + text(heading="time,Höhe,feed rate\ns,m,1/min"),
    "control codes in a note": "\n".join(line + ",\x1b[1mok\0\0" for line in LINES),
    "spelling": text(heading=" Time (s) , HÖHE [m],Feed_Rate"),
    "minutes": text(SAMPLES, "Time [min],Höhe,feed rate"),
    "counter": text(SAMPLES, "step,Höhe,feed rate"),
    "no time": "\n".join(line.partition(",")[2] for line in LINES),
    "reversed": "\n".join([LINES[0], *LINES[:0:-1]]),
    "shuffled": "\n".join([LINES[0], *LINES[1::2], *LINES[2::2]]),
    "overlapping exports": "\n".join([*LINES[:9], LINES[0], *LINES[5:]]),
    "footer": CLEAN + "\nAverage,1007,0.25\n",
    "cut off": CLEAN + "720,10",
    "jitter": text([60 * k + 4 * (k % 2) for k in SAMPLES]),
    "iso": text(stamps("%Y-%m-%dT%H:%M:%SZ")),
    "compact": text(stamps("%Y%m%d%H%M%S")),
    "day first": text(stamps("%d.%m.%Y %H:%M")),
    "month first": text(stamps("%m/%d/%Y %I:%M:%S %p")),
    "month name": text(stamps("%d-%b-%y %H:%M:%S.%f"), "Tag,Höhe,feed rate"),
    "over midnight": text(stamps("%H:%M:%S")),
    "date and time": text(stamps("%d/%m/%Y,%H:%M"), "Date,Time,Höhe,feed rate"),
    "offset changes": text(stamps("%Y-%m-%d %H:%M%z", "2024-03-31 01:55", tz="Europe/Berlin")),
    "unix milliseconds": text([1_700_000_000_000 + 60_000 * k for k in SAMPLES]),
    "spreadsheet days": text([45000.5 + k / 1440 for k in SAMPLES]),
}


@pytest.mark.parametrize("kind", SAME)
def test_logs_as_people_save_them_read_like_the_clean_one(read, kind):
    log = read(SAME[kind])
    np.testing.assert_array_equal(log.values, VALUES)
    assert log.ticks.tolist() == SAMPLES


@pytest.mark.parametrize(("saved_as", "given"), [("utf-16", None), ("utf-8-sig", None), ("cp850", "cp850")])
def test_encodings(read, saved_as, given):
    np.testing.assert_array_equal(read(CLEAN, saved_as=saved_as, encoding=given).values, VALUES)


@pytest.mark.parametrize(
    "marker", ["", "Bad", "I/O Timeout", "#N/A", "NaN", "10\0\x003.0", "inf", "-9999", "-999.25", "3.4e38"]
)
def test_markers_are_missing_values(read, marker):
    log = read(CLEAN.replace("1003.0", marker))
    assert np.argwhere(np.isnan(log.values)).tolist() == [[2, 0]]
    assert "line 4" in log.notes[0]


def test_a_marker_among_like_values_is_a_value(read):
    assert read(CLEAN.replace("1003.0", "999")).values[2, 0] == 999


@pytest.mark.parametrize(
    ("content", "after"),
    [
        ("\n".join(LINES[:6] + LINES[8:]), 4),
        (CLEAN.replace("\n300,", "\nBad,"), 4),
        (text([*range(0, 300, 60), *range(0, 420, 60)]), 4),
        (text(stamps("%F %T", "2024-10-27 02:55+02:00").map(lambda stamp: stamp.replace(" 03:", " 02:"))), 4),
        (text(stamps("%F %T", "2024-03-31 01:55", tz="Europe/Berlin")), 4),
        (SAME["no time"].replace("\n1006.75", "\n\n1006.75"), 4),
    ],
)
def test_gaps_break_the_succession(read, content, after):
    assert np.flatnonzero(np.diff(read(content).ticks) != 1).tolist() == [after]


def test_two_different_rows_at_one_time_are_both_left_out(read):
    log = read("\n".join([*LINES[:4], "120,7,7", *LINES[4:]]))
    assert log.ticks.tolist() == SAMPLES
    assert np.flatnonzero(np.isnan(log.values).all(axis=1)).tolist() == [2]


def test_a_faster_log_is_thinned_where_the_inputs_move(read):
    held = np.column_stack([SAMPLES, (np.arange(12) + 2) // 3])
    log = read(text(range(0, 240, 20), values=held))
    assert log.values.tolist() == [[1, 1], [4, 2], [7, 3], [10, 4]]
    assert np.diff(log.ticks).tolist() == [1, 1, 1]


def test_units_are_converted_for_time_and_only_compared_for_the_rest(read):
    log = read(text(heading="time (s),Höhe (m),feed rate"), plant(1, time="min", Höhe="cm"))
    assert log.notes == ("The log gives Höhe in m and the case in cm. Nothing was converted.",)


def test_mapping_and_decimal_mark(read):
    content = "when;LT.PV;FC.OP\n0;1,250;2\n60;1,500;3\n"
    columns = {"Höhe": "lt.pv", "feed rate": "FC.OP", "time": "when"}
    with pytest.raises(InputError, match=r"line 2: '1,250' leaves the decimal mark in doubt"):
        read(content, columns=columns)
    assert read(content, columns=columns, decimal=",").values[:, 0].tolist() == [1.25, 1.5]
    assert read(content, columns=columns, decimal=".").values[:, 0].tolist() == [1250, 1500]


@pytest.mark.parametrize("content", [BARE, "Export\n" + BARE.replace(",", "\t"), text(heading="t,x,x")])
def test_columns_can_be_chosen_by_number(read, content):
    log = read(content, columns={"time": 1, "Höhe": "2", "feed rate": "column 3"})
    np.testing.assert_array_equal(log.values, VALUES)
    assert log.ticks.tolist() == SAMPLES


def test_a_row_that_holds_the_column_numbers_is_no_heading(read):
    log = read("0,5,6\n60,2,3\n120,7,8\n180,9,9\n", columns={"Höhe": 2, "feed rate": 3})
    assert log.values.tolist() == [[5, 6], [2, 3], [7, 8], [9, 9]]


def test_a_number_is_a_heading_before_it_is_a_position(read):
    log = read(text(heading="0,1,2"), columns={"time": 0, "Höhe": 1, "feed rate": 2})
    np.testing.assert_array_equal(log.values, VALUES)
    assert "Höhe from column 2, headed '1'" in log.notes[0]


def test_a_frame_with_one_tag_a_row_is_refused_and_its_pivot_is_read():
    frame = pd.read_csv(StringIO(STACKED), names=["step", "what", "reading"])
    with pytest.raises(InputError, match="one tag per row"):
        read_log(frame, plant())
    np.testing.assert_array_equal(
        read_log(frame.pivot(index="step", columns="what", values="reading"), plant()).values, VALUES
    )


@pytest.mark.parametrize(("saved_as", "given"), [("shift_jis", None), ("cp1251", None), ("cp1251", "utf-8")])
def test_an_undecodable_log_points_to_the_option(read, saved_as, given):
    with pytest.raises(InputError, match=r"line 1: .*--encoding"):
        read("Уровень\n" + text(heading="time,x,u"), saved_as=saved_as, encoding=given)


def test_a_state_named_like_the_time_keeps_its_column(read):
    log = read(text(heading="t,T,u"), Plant(["T"], ["u"], A=1, B=1, sample_time=60))
    np.testing.assert_array_equal(log.values, VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (LINES[0], "no rows of numbers"),
        (text(heading="time,Hohe,feed rate"), "did you mean 'Hohe'.*--map"),
        ("Export, unit 2, area 4, by night, all tags\n" + text(heading="time,LT1,FC1"), "choose from time, LT1, FC1"),
        ("title\n" * 300 + text(heading="time,LT1,FC1\ns,m,kg/h"), "choose from time, LT1, FC1"),
        pytest.param("title\n" * 10_010 + CLEAN, "10,000 lines before", id="endless title"),
        (BARE, 'has no headings.*--map "Höhe=2" --map "feed rate=3"'),
        ("Export of unit 2\n\n" + BARE.replace(",", ";").replace(".", ","), "has no headings.* 1 to 3"),
        (text(stamps("%F %T")).partition("\n")[2], "has no headings"),
        ("time,tag,value\n" + STACKED, "one tag per row, in 'tag': pivot"),
        ("time,TagName,Value\n" + STACKED.replace("Höhe", "LT1").replace("feed rate", "FC1"), "one tag per row"),
        (STACKED, "one tag per row, in 'column 2'"),
        (text(heading="Höhe,Höhe,feed rate"), "columns 1 .* and 2"),
        (CLEAN.replace(".", ","), "line 2: has 5 cells under 3 headings"),
        (CLEAN.replace("1003.0", '"1003.0'), "line 4: has a quote"),
        (CLEAN.replace(",10", ",m10"), "line 2: cannot read 'm1000.5'"),
        (text(range(0, 1080, 90)), "a row every 90, but plant.sample_time is 60"),
        (text(range(0, 240, 20)), "inputs move between them"),
        (text(stamps("%F %H:%M", step="20s")), "too few distinct times"),
        (text([2**k for k in SAMPLES]), "no steady period"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_size_limit(read, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 11)
    with pytest.raises(InputError, match="limit of 11 rows"):
        read(CLEAN)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(12),
        pd.Index(range(0, 720, 60), name="time"),
        pd.timedelta_range(0, periods=12, freq="min"),
        pd.date_range("2024-10-27 01:55", periods=12, freq="min", tz="Europe/Berlin"),
    ],
)
def test_a_frames_index_shows_the_rows_taken_out(index):
    frame = pd.DataFrame(VALUES, index, ["Höhe", "feed rate"]).drop(index[5])
    log = read_log(frame, plant())
    np.testing.assert_array_equal(log.values, frame.to_numpy())
    assert log.ticks.tolist() == SAMPLES[:5] + SAMPLES[6:]
