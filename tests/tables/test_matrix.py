"""Square tables, with and without labels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pydemog.errors import InputError, PydemogWarning
from pydemog.tables import limits, read_matrix, read_table
from tests.tables.forms import MATRIX_FORMS

A = [[0, 1.5], [0.25, 0.875]]
STAGES = ["seed", "small plant", "adult"]
B = np.array([[0, 1.234, 1250.5], [0.25, 0, 0], [0, 0.5, 0.875]])


@pytest.mark.parametrize("form", MATRIX_FORMS)
@pytest.mark.parametrize("stages", [STAGES, ["1", "2", "3"]])
def test_forms(form, stages, tmp_path):
    frame = pd.DataFrame(
        [[stage, *(f"{value:g}" for value in row)] for stage, row in zip(stages, B, strict=True)],
        columns=["to", *stages],
    )
    matrix, labels = read_matrix(MATRIX_FORMS[form](frame, tmp_path))
    assert (matrix.tolist(), labels) == (B.tolist(), stages)


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("0,1.5\n0.25,0.875", None),
        ("0;1,5\n0,25;0,875", None),
        ("0.0e+00 1.5e+00\n2.5e-01 8.75e-01", None),
        ("A matrix\n\n0,1.5\n0.25,0.875\n\nFrom a paper", None),
        ("j,a\n0,1.5\n0.25,0.875", ["j", "a"]),
        ("j,0,1.5\na,0.25,0.875", ["j", "a"]),
        (",j,a\na,0.25,0.875\nj,0,1.5", ["j", "a"]),
        ("j,a\nj,0,1.5\na,0.25,0.875", ["j", "a"]),
        ("j,a,to\n0,1.5,j\n0.25,0.875,a", ["j", "a"]),
        (",J,A\nj,0,1.5\na,0.25,0.875", ["j", "a"]),
        (",NA,SA\nNA,0,1.5\nSA,0.25,0.875", ["NA", "SA"]),
        ("to,1,2\n2.0,0.25,0.875\n1.0,0,1.5", ["1", "2"]),
        (",0,1\n0,0,1.5\n1,0.25,0.875", ["0", "1"]),
        (",1,2+\n1,0,1.5\n2+,0.25,0.875", ["1", "2+"]),
        ("age,10,20\n20,0.25,0.875\n10,0,1.5", ["10", "20"]),
        (",X1,X2\n2,0.25,0.875\n1,0,1.5", ["1", "2"]),
        (",V1,V2\n1,0,1.5\n2,0.25,0.875", None),
        ("V1,V2\n0,1.5\n0.25,0.875", None),
        (",j,a\n1,0,1.5\n2,0.25,0.875", ["j", "a"]),
        (",V1,V2\nj,0,1.5\na,0.25,0.875", ["j", "a"]),
        (",from,\nto,j,a\nj,0,1.5\na,0.25,0.875", ["j", "a"]),
    ],
)
def test_layouts(file, content, labels):
    matrix, found = read_matrix(file(content))
    assert (matrix.tolist(), found) == (A, labels)


@pytest.mark.parametrize(
    ("content", "labels"), [("1.05", None), ("a\n1.05", ["a"]), ("to,a\na,1.05", ["a"]), ("to,1\n1,1.05", ["1"])]
)
def test_one_stage(file, content, labels):
    matrix, found = read_matrix(file(content))
    assert (matrix.tolist(), found) == ([[1.05]], labels)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",j,a\nj,0,-1\na,1,0", r'line 2, column "a" \(row "j"\): -1 is negative'),
        (",j,a\nj,0,1\na,,0", r'line 3, column "j" \(row "a"\): the value is missing'),
        (",j,a\nj,0,1\na,,", r'line 3, column "j".*missing.*\n.*line 3, column "a"'),
        ("0,abc\n1,0", 'line 1, column 2: "abc" is not a number'),
        ("x,1,2\n0.5,0,0\n0,0.5,0", 'line 1, column 1: "x" is not a number'),
        (",1,2\n0.5,0,0\n0,0.5,0", "line 1, column 1: the value is missing"),
        (",0.5\n0.5,0.2", "line 1, column 1: the value is missing"),
        (",1\n1,0.5", "line 1, column 1: the value is missing"),
        ("NA,1\n1,0.5", "line 1, column 1: the value is missing"),
        ("0,,\n0.5,0,0\n0,0.5,0", "line 1, column 2: the value is missing"),
        (",,6\n0.5,,\n,0.5,", "line 1, column 1: the value is missing"),
        ("0,1\ninf,0", "line 2, column 1"),
        ("0,1,2\n1,0\n0,1,0", "line 2, column 3: the value is missing"),
        ("1,2\n3,4\n5,6", "3 rows and 2 columns.*--header-line 1"),
        ("1,2,3\n2,5,6", "2 rows and 3 columns"),
        ("a,b,c\n0,1,2\n1,0,0", "2 rows and 3 columns"),
        (",a,b,c\na,0,1,2\nb,1,0,0", 'Only one side has "c"'),
        (",a,b\na,0,1\nc,1,0", 'Only the rows have "c", and only the columns have "b"'),
        (",a,a\na,0,1\na,1,0", 'more than one column is called "a"'),
        (",a,b\n2,0,1\n1,1,0", "different stages"),
        (",1,2\ns2,0,1\ns1,1,0", "different stages"),
        ("1;1.234\n1;0", "--decimal"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        read_matrix(file(content))


def test_header_line_makes_numbers_labels(file):
    matrix, labels = read_matrix(file("1,2\n0,1.5\n0.25,0.875"), header_line=1)
    assert (matrix.tolist(), labels) == (A, ["1", "2"])


def test_totals_on_both_sides_are_not_a_stage(file):
    with pytest.warns(PydemogWarning, match='the row "Total" and the column "Total"'):
        matrix, labels = read_matrix(file(",j,a,Total\nj,0,1.5,1.5\na,0.25,0.875,1.125\nTotal,0.25,2.375,2.625"))
    assert (matrix.tolist(), labels) == (A, ["j", "a"])


def test_rows_headed_from_get_a_warning(file):
    with pytest.warns(PydemogWarning, match="transpose"):
        read_matrix(file("from\\to,j,a\nj,0,1.5\na,0.25,0.875"))


def test_a_transposed_table_is_doubted_and_can_be_turned(file):
    path = file(",j,a\nj,0,0.25\na,1.5,0.875")
    with pytest.warns(PydemogWarning, match="looks transposed"):
        read_matrix(path)
    assert read_matrix(path, rows="from")[0].tolist() == [[0, 1.5], [0.25, 0.875]]
    assert read_matrix(path, rows="to")[0].tolist() == [[0, 0.25], [1.5, 0.875]]
    with pytest.raises(InputError, match="to, from"):
        read_matrix(path, rows="across")


def test_a_stage_of_the_dead_is_doubted_and_can_be_left_out(file):
    path = file("0,1.5,0\n0.25,0.875,0\n0.75,0.125,1")
    with pytest.warns(PydemogWarning, match="--ignore 3"):
        read_matrix(path)
    assert read_matrix(path, ignore="3")[0].tolist() == [[0, 1.5], [0.25, 0.875]]
    with pytest.raises(InputError, match='no stage "dead"'):
        read_matrix(path, ignore=["dead"])


def test_frames_and_tables(file):
    labelled = pd.DataFrame(B, index=STAGES, columns=STAGES)
    with_column = labelled.rename_axis("to").reset_index()
    for source, labels in [
        (pd.DataFrame(B), None),
        (pd.DataFrame(B, columns=STAGES), STAGES),
        (pd.DataFrame(B, index=STAGES), STAGES),
        (pd.DataFrame(B, columns=[1, 2, 3]), ["1", "2", "3"]),
        (pd.DataFrame(B).iloc[::-1], None),
        (labelled.iloc[::-1], STAGES),
        (with_column.iloc[::-1], STAGES),
        (read_table(with_column), STAGES),
        (read_table(file(",1,2,3\n3,0,0.5,0.875\n2,0.25,0,0\n1,0,1.234,1250.5")), ["1", "2", "3"]),
    ]:
        matrix, found = read_matrix(source)
        assert (matrix.tolist(), found) == (B.tolist(), labels)
    assert read_matrix(pd.DataFrame(B), decimal=",")[0].tolist() == B.tolist()
    for bad in ([[1, np.nan], [np.nan, np.nan]], [[np.nan, 1], [1, 2]], [[0, "y"], [0.5, 1]]):
        with pytest.raises(InputError, match=r"missing|not a number"):
            read_matrix(pd.DataFrame(bad))


def test_frame_read_without_a_header_has_its_labels_in_its_cells():
    matrix, labels = read_matrix(pd.DataFrame([["to", "j", "a"], ["j", *A[0]], ["a", *A[1]]]))
    assert (matrix.tolist(), labels) == (A, ["j", "a"])
    with pytest.raises(InputError, match='Only the rows have "z", and only the columns have "y"'):
        read_matrix(pd.DataFrame([["x", "y"], ["z", 1]]))


def test_too_many_stages(file, monkeypatch):
    monkeypatch.setattr(limits, "MAX_STAGES", 1)
    with pytest.raises(InputError, match="2 stages are more than the limit of 1"):
        read_matrix(file("0,1\n1,0"))


@pytest.mark.filterwarnings("ignore:.*(looks transposed|hold the dead)")  # arbitrary numbers make no life cycle
@settings(max_examples=150)
@given(st.data(), st.integers(1, 5), st.sampled_from(["none", "words", "numbers"]))
def test_round_trip_in_any_row_order(tmp_path_factory, data, size, naming):
    entries = st.sampled_from([0.0, 1.0, 2.0]) | st.floats(0, 1e12)
    matrix = np.reshape(data.draw(st.lists(entries, min_size=size**2, max_size=size**2)), (size, size))
    labels = {"none": None, "words": list("abcde")[:size], "numbers": list("12345")[:size]}[naming]
    frame = pd.DataFrame(matrix, index=labels, columns=labels).rename_axis("to")
    if labels:
        frame = frame.loc[data.draw(st.permutations(labels))]
    path = tmp_path_factory.getbasetemp() / "matrix.csv"
    frame.to_csv(path, index=bool(labels), header=bool(labels), float_format="%.17g")
    for source in (path, frame):
        found, names = read_matrix(source)
        assert (found.tolist(), names) == (matrix.tolist(), labels)


def test_field_matrices(field_data):
    paths = sorted((field_data / "matrices").glob("*.csv"))
    assert paths
    for path in paths:
        expected = pd.read_csv(path, index_col=0, dtype=str).map(float)
        matrix, labels = read_matrix(path)
        assert (matrix.tolist(), labels) == (expected.to_numpy().tolist(), list(expected))
