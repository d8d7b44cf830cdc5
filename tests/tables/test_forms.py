"""Every form of a table gives back the values that were written."""

import datetime as dt
import pickle
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pydemog.errors import InputError, PydemogWarning
from pydemog.tables import Columns, read_matrix, read_table
from tests.tables.forms import FORMS, write

ROLES = ["site", "year", "date", "fate", "count", "size"]
RECORDS = [
    ("Peña Blanca", "2021", dt.date(2021, 6, 3), "alive", 1250, 12.5),
    ("NA", "2021", dt.date(2021, 6, 14), "dead", 0, 1234.75),
    ("007", "2021", dt.date(2021, 7, 1), "flowered", None, 0.125),
    ("Müller's field, upper", "2022", dt.date(2022, 7, 25), "alive", 1234567, None),
    ("=A1; $5", "2022", dt.date(2022, 1, 2), "dead", 7, 2.345),
]


def as_text(records):
    return pd.DataFrame([["NA" if v is None else str(v) for v in record] for record in records], columns=ROLES)


def parse(source):
    columns = Columns(read_table(source), dict.fromkeys(ROLES, ()))
    values = [
        columns.labels("site"),
        columns.labels("year"),
        columns.dates("date"),
        columns.choices("fate", {"alive": [], "dead": [], "flowered": []}),
        columns.counts("count", missing=True),
        columns.numbers("size", missing=True),
    ]
    columns.check()
    rows = zip(*(array.tolist() for array in values), strict=True)
    return [tuple(None if value != value else value for value in row) for row in rows]


def in_order(records):
    return sorted(records, key=lambda record: (*record[:4], *(-1 if v is None else v for v in record[4:])))


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_values_written(form, tmp_path):
    assert in_order(parse(FORMS[form](as_text(RECORDS), tmp_path))) == in_order(RECORDS)


def test_forms_differ_from_each_other(tmp_path):
    assert len({form(as_text(RECORDS), tmp_path).read_bytes() for form in FORMS.values()}) == len(FORMS)


@pytest.mark.parametrize("form", FORMS)
def test_form_keeps_a_table_of_bare_numbers(form, tmp_path):
    frame = pd.DataFrame({"day": ["1", "2", "3"], "eggs": ["1200", "0", "NA"], "adults": ["1", "2", "3"]})
    columns = Columns(read_table(FORMS[form](frame, tmp_path)), dict.fromkeys(frame, ()))
    values = np.column_stack([columns.counts(role, missing=True) for role in frame])
    columns.check()
    np.testing.assert_array_equal(values[values[:, 0].argsort()], [[1, 1200, 1], [2, 0, 2], [3, np.nan, 3]])


labels = st.text("abcXYZéñü019 ,;'\"-_/$=", min_size=1, max_size=8).map(lambda text: f"s{text}".strip())
records = st.tuples(
    labels | st.sampled_from(["NA", "007", "null", "SE", "All"]),
    st.integers(1900, 2100).map(str),
    st.dates(dt.date(1905, 1, 1), dt.date(2099, 12, 31)),
    st.sampled_from(["alive", "dead", "flowered"]),
    st.none() | st.integers(0, 10**9),
    st.none() | st.integers(0, 10**9).map(lambda n: n / 1000),
)


@settings(max_examples=400)
@given(st.lists(records, max_size=8), st.sampled_from(list(FORMS)))
def test_round_trip(tmp_path_factory, drawn, form):
    written = [RECORDS[0], *drawn]  # Its 12.5 shows the decimal mark, without which 1,234 is rightly refused.
    folder = tmp_path_factory.getbasetemp() / "round-trip"
    assert in_order(parse(FORMS[form](as_text(written), folder))) == in_order(written)


# Labels and small counts that tempt the reader to take a row for a title, units or totals.
tempting = st.tuples(
    st.sampled_from(["NE", "SE", "SD", "Max", "NA", "M", "D", "ha", "n", "007", "1", "#2", "Key", "site"]),
    st.sampled_from(["2001", "2002"]),
    *[st.sampled_from(["0", "1", "2", "3", "NA", ""])] * 2,
)


@settings(max_examples=400)
@given(st.lists(tempting, min_size=1, max_size=5), st.sampled_from(",;\t"), st.sampled_from(["", "Seedlings\n\n"]))
def test_no_row_of_data_is_lost(tmp_path_factory, rows, delimiter, title):
    path = tmp_path_factory.getbasetemp() / "tempting.csv"
    path.write_text(title + "\n".join(map(delimiter.join, [("site", "year", "old", "new"), *rows])))
    assert list(read_table(path).to_frame().itertuples(index=False, name=None)) == rows


@settings(max_examples=200)
@given(
    st.lists(st.text(st.characters(categories=["Lo", "So", "Sc"]), min_size=1, max_size=5), min_size=1, max_size=4),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_labels_in_any_script_round_trip(tmp_path_factory, drawn, encoding, ending):
    written = [unicodedata.normalize("NFC", label) for label in drawn]
    rows = [["site", "n"], *([label, 1] for label in written)]
    path = write(rows, tmp_path_factory.getbasetemp(), encoding=encoding, lineterminator=ending)
    assert Columns(read_table(path), {"site": []}).labels("site").tolist() == written


@settings(max_examples=400)
@given(st.binary(max_size=60) | st.lists(st.sampled_from([*'012,,;\t\n\n\r". -#aé', "Total", "NA"])).map("".join))
def test_any_content_is_read_or_refused_with_a_message(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "anything.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    for read in (read_table, read_matrix):
        with warnings.catch_warnings(action="ignore", category=PydemogWarning):
            try:
                assert len(read(path))
            except InputError as error:
                assert str(error).startswith(str(path))


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=10))
def test_floats_in_a_frame_are_exact(values):
    assert Columns(read_table(pd.DataFrame({"x": values})), {"x": []}).numbers("x").tolist() == values


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.astype({"year": float}),
        lambda frame: frame.astype({"site": "category", "year": "category", "fate": "category"}),
        lambda frame: frame.assign(date=pd.to_datetime(frame["date"])),
        lambda frame: frame.assign(date=pd.to_datetime(frame["date"]).dt.tz_localize("Asia/Tokyo")),
        lambda frame: frame.astype({"size": "float32"}),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(object),
        lambda frame: frame.set_index("site"),
        lambda frame: frame.set_index("site", drop=False),
        lambda frame: frame.set_index(["site", "year"]),
        lambda frame: frame.set_axis([9, 7, 7, 3, 1]),
        lambda frame: frame.drop(columns="date").set_axis(pd.DatetimeIndex(list(frame["date"]))),
    ],
)
def test_frame_gives_the_same_as_the_file(change):
    assert parse(change(pd.DataFrame(RECORDS, columns=ROLES).astype({"year": int}))) == RECORDS


def test_table_survives_pickling_and_its_own_frame():
    table = read_table(pd.DataFrame(RECORDS, columns=ROLES))
    assert read_table(table) is table
    assert parse(pickle.loads(pickle.dumps(table))) == parse(table.to_frame()) == RECORDS


def test_field_files_match_pandas(field_data):
    paths = sorted(field_data.glob("*.csv"))
    assert paths
    for path in paths:
        table, expected = read_table(path), pd.read_csv(path, dtype=str, keep_default_na=False)
        expected = expected.drop(columns="Unnamed: 0", errors="ignore")  # R's row numbers
        assert table.headers == list(expected)
        assert (table.to_frame().to_numpy() == expected.to_numpy()).all()
        columns = Columns(table, dict.fromkeys(table.headers, ()))
        for header, values in pd.read_csv(path, low_memory=False)[table.headers].select_dtypes("number").items():
            np.testing.assert_allclose(columns.numbers(header, missing=True), values, rtol=1e-14)
        assert all("row numbers" in note for note in table.notes)
        # Cryptantha's unknown ages are written 999.
        assert all("999" in warning and path.stem == "cryptantha" for warning in columns.warnings)
