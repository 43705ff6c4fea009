"""Vectors and matrices in the forms that users hold them."""

import numpy as np
import pandas as pd
import pytest

from ampc_pyomo import Case, ControllerSettings, InputError, Limits, Plant
from ampc_pyomo.arrays import all_true, as_array, by_name, has_nan, labelled_matrix

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass")

STATES, INPUTS = ["upper", "lower"], ["pump", "valve", "heater"]
MATRIX = [[1, 2, 3], [4, 5, 6]]
TABLE = pd.DataFrame(MATRIX, STATES, INPUTS)

VECTORS = {
    "column": lambda: np.array([[1], [2]]),
    "row": lambda: [[1, 2]],
    "np.matrix column": lambda: np.matrix("1; 2"),
    "np.matrix row": lambda: np.matrix("1 2"),
    "Series": lambda: pd.Series({"lower": 2, "upper": 1}),
    "numbered Series": lambda: pd.Series([1, 2]),
    "row of a log": lambda: pd.DataFrame({"lower": [0, 2], "upper": [0, 1]}).tail(1),
    "labelled column": lambda: pd.DataFrame({"x0": {"lower": 2, "upper": 1}}),
    "numbered column": lambda: pd.DataFrame({"x0": [1, 2]}),
    "numbered row": lambda: pd.DataFrame([[1, 2]]),
}


@pytest.mark.parametrize("form", VECTORS)
def test_a_vector_is_read_in_every_form(form):
    vector = by_name(VECTORS[form](), STATES, "x")
    assert type(vector) is np.ndarray and vector.tolist() == [1, 2] and not vector.flags.writeable


def test_a_table_of_one_cell_is_matched_by_whichever_label_is_a_name():
    cell = pd.DataFrame({"bound": {"lower": 2}})
    assert by_name(cell, STATES, "x", 0.0).tolist() == by_name(cell.T, STATES, "x", 0.0).tolist() == [0, 2]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.ones((3, 1)), "x: has size 3 × 1; it must have size 2"),
        (np.ones((2, 2)), "x: has size 2 × 2"),
        (pd.DataFrame({"upper": [1, 2]}), "x: is a table of 2 rows; give one row"),
        (pd.DataFrame({"upper": [1, 2], "lower": [3, 4]}), "x: is a table of 2 rows; give one row"),
        (pd.DataFrame({"uper": [1], "lower": [2]}), "x.uper: unknown name; did you mean 'upper'"),
        (pd.DataFrame({"x0": {"lower": 2}}), "x: has no value for upper"),
        (pd.Series([1, 2, 3], ["upper", "lower", "lower"]), "x: has the label 'lower' twice"),
    ],
)
def test_what_is_not_the_vector_is_refused(value, message):
    with pytest.raises(InputError, match=message):
        by_name(value, STATES, "x")


def test_a_matrix_is_neither_flattened_nor_transposed():
    for value, shape in ((np.ones((2, 2)), (4,)), (np.ones((1, 2)), (2, 1))):
        with pytest.raises(InputError, match="has size"):
            as_array(value, "B", shape)


def test_a_step_takes_its_state_as_a_column():
    plant = Plant(STATES, ["pump"], [[0.8, 0], [0.2, 0.8]], [0.6, 0])
    case = Case(plant, Limits({"pump": (-5, 5)}), ControllerSettings(horizon=3, Q=[1, 1], R=1))
    flat, upright = (case.controller("nominal").step(x).u for x in ([0.5, -0.2], np.array([[0.5], [-0.2]])))
    assert flat[0] != 0 and upright.tolist() == flat.tolist()


@pytest.mark.parametrize(
    "value",
    [
        MATRIX,
        np.array(MATRIX),
        pd.DataFrame(MATRIX),
        pd.DataFrame(MATRIX, [1, 2], [1, 2, 3]),
        TABLE.iloc[::-1, [1, 2, 0]],
        pd.DataFrame(MATRIX, index=STATES).iloc[::-1],
        pd.DataFrame(MATRIX, columns=INPUTS).iloc[:, [2, 0, 1]],
        TABLE.iloc[::-1, [1, 2, 0]].to_dict("index"),
        TABLE.iloc[:, [1, 2, 0]].to_dict("records"),
        {"lower": [4, 5, 6], "upper": pd.Series({"heater": 3, "pump": 1, "valve": 2})},
    ],
)
def test_a_matrix_is_matched_by_its_labels_axis_by_axis(value):
    matrix = labelled_matrix(value, STATES, INPUTS, "B", "(states × inputs)")
    assert matrix.tolist() == MATRIX and not matrix.flags.writeable


@pytest.mark.parametrize("value", [[1, 2], {"lower": 2, "upper": 1}, pd.Series({"lower": 2, "upper": 1})])
def test_a_single_row_or_column_may_be_flat(value):
    assert labelled_matrix(value, STATES, ["pump"], "B").tolist() == [[1], [2]]
    assert labelled_matrix(value, ["pump"], STATES, "K").tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (TABLE.rename(index={"upper": "uper"}), "B: has the unknown row 'uper'; did you mean 'upper'"),
        (TABLE.drop(columns="valve"), "B: has no column for valve"),
        (TABLE.iloc[[0, 1, 1]], "B: has the row 'lower' twice"),
        (TABLE.T, "B: has its labels on the wrong axis; transpose it"),
        (TABLE.replace(5, np.nan), "B: holds NaN"),
        (pd.DataFrame(MATRIX).iloc[::-1], "B: has the unknown row 1; choose from upper, lower"),
        (pd.DataFrame(MATRIX).T, "B: has size 3 × 2; it must have size 2 × 3"),
        ({"upper": {"pump": 1}, "lower": [4, 5, 6]}, "B.upper: has no column for valve, heater"),
        ({"upper": [1, 2, 3]}, "B: has no row for lower"),
    ],
)
def test_wrong_labels_are_refused_by_name(value, message):
    with pytest.raises(InputError, match=message):
        labelled_matrix(value, STATES, INPUTS, "B", "(states × inputs)")


@pytest.mark.parametrize("values", [[], [0.0], [np.inf, -np.inf], [1.0, np.nan], [[1, 0], [2, 3]], [[1, 4], [2, 3]]])
def test_the_quick_checks_say_what_numpy_says(values):
    array = np.array(values, dtype=float)
    assert has_nan(array.ravel()) == np.isnan(array).any()
    for conditions in array > 0, (array > 0).T, (array > 0)[..., :1]:
        assert all_true(conditions) == conditions.all()
