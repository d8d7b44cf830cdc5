"""R's files, OpenDocument, parquet and archives; their limits; and the formats that are only named."""

import datetime as dt
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import rdata

from pydemog.errors import InputError
from pydemog.tables import limits, read_matrix, read_table, read_tables
from tests.tables.forms import write_ods

PLOTS = pd.DataFrame({"site": ["BG", "CF"], "n": [10, 7]})


def rows(table):
    return [table.headers, *table.to_frame().to_numpy().tolist()]


def archive(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as files:
        for name, content in members.items():
            files.writestr(name, content)
    return buffer.getvalue()


def r_vector(kind, values, **attributes):
    """A vector as R's saveRDS(ascii = TRUE) writes it: 13 is for integers, 14 numbers, 16 text and 19 a list."""
    items = [f"262153\n{len(value)}\n{value}" if kind == 16 else str(value) for value in values]
    pairs = [f"1026\n1\n262153\n{len(name)}\n{name}\n{value}" for name, value in attributes.items()]
    flags = kind + 256 * ("class" in attributes) + 512 * bool(attributes)
    return "\n".join([str(flags), str(len(values)), *items, *pairs, *["254"] * bool(pairs)])


def r_frame(names, columns):
    classes = r_vector(16, ["tbl_df", "tbl", "data.frame"])
    attributes = {"names": r_vector(16, names), "class": classes, "row.names": r_vector(13, ["NA", -2])}
    return f"A\n2\n262400\n131840\n{r_vector(19, columns, **attributes)}\n"


def test_r_dates_times_and_factors_are_not_read_as_numbers(file):
    clock = {"class": r_vector(16, ["POSIXct", "POSIXt"]), "tzone": r_vector(16, ["Asia/Tokyo"])}
    columns = [
        r_vector(14, [18779, "NA"], **{"class": r_vector(16, ["Date"])}),
        r_vector(14, [1622473200, 1622559600], **clock),  # Midnight in Tokyo is the day before in London.
        r_vector(13, [2, "NA"], levels=r_vector(16, ["10", "20"]), **{"class": r_vector(16, ["factor"])}),
    ]
    assert rows(read_table(file(r_frame(["date", "time", "plot"], columns)))) == [
        ["date", "time", "plot"],
        ["2021-06-01", "2021-06-01", "20"],
        ["", "2021-06-02", ""],
    ]
    with pytest.raises(InputError, match="two columns have the same name"):
        read_table(file(r_frame(["a", "a", "b"], columns)))


def test_r_object_is_chosen_not_guessed(tmp_path):
    path = str(tmp_path / "work.rda")
    rdata.write_rda(path, {"first": PLOTS, "fit": {"data": PLOTS.assign(n=[1, 2]), "seed": 1.0}})
    with pytest.raises(InputError, match=r'objects "first" and "fit\$data" each hold a table.*--sheet'):
        read_table(path)
    first, second = read_tables([path, path], sheet="first,fit$data")
    assert (rows(first)[1], rows(second)[1]) == (["BG", "10"], ["BG", "1"])
    rdata.write_rda(path, {"seed": 1.0})
    with pytest.raises(InputError, match="no data frame or matrix"):
        read_table(path)


def test_r_matrix_is_read_down_its_columns(file):
    stages = r_vector(16, ["young", "old"])
    matrix = r_vector(14, [0, 0.5, 2, 0.75], dim=r_vector(13, [2, 2]), dimnames=r_vector(19, [stages, stages]))
    values, labels = read_matrix(file(f"A\n2\n262400\n131840\n{matrix}\n"))
    assert (values.tolist(), labels) == ([[0, 2], [0.5, 0.75]], ["young", "old"])


def test_polars_types_in_a_frame_and_in_parquet(tmp_path):
    frame = pl.DataFrame(
        {
            "site": pl.Series(["007", "NA"], dtype=pl.Categorical),
            "date": [dt.date(2021, 6, 1), None],
            "time": [dt.datetime(2021, 6, 1), dt.datetime(2021, 6, 2, 9, 30)],
            "size": pl.Series([0.1, None], dtype=pl.Float32),
            "tag": [2**60 + 1, None],
            "alive": [True, None],
        }
    )
    frame.write_parquet(tmp_path / "t.parquet")
    for source in (frame, frame.lazy(), tmp_path / "t.parquet"):
        assert rows(read_table(source))[1:] == [
            ["007", "2021-06-01", "2021-06-01", "0.1", str(2**60 + 1), "TRUE"],
            ["NA", "", "2021-06-02 09:30:00", "", "", ""],
        ]
    values, labels = read_matrix(pl.DataFrame({"young": [0, 0.5], "old": [2, 0.75]}, strict=False))
    assert (values.tolist(), labels) == ([[0, 2], [0.5, 0.75]], ["young", "old"])


def test_archive_of_several_files(file):
    path = file(archive({"BG.csv": "plot,n\n1,10\n", "CF.csv": "plot,n\n1,7\n"}))
    with pytest.raises(InputError, match=r'files "BG.csv" and "CF.csv" each hold a table'):
        read_table(path)
    assert rows(read_table(path, sheet="CF.csv"))[1] == ["1", "7"]
    assert rows(read_table(path, sheets_as="site")) == [["site", "plot", "n"], ["BG", "1", "10"], ["CF", "1", "7"]]


@pytest.mark.parametrize("pack", [gzip.compress, lambda text: archive({"t.csv": text})])
def test_limits_apply_after_unpacking(file, monkeypatch, pack):
    packed = pack(b"a,b\n" + b"1,2\n" * 10_000)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="unpacked bytes are more than the limit of 1,000"):
        read_table(file(packed))


def test_limits_apply_to_every_format(tmp_path, monkeypatch):
    frame = pd.DataFrame({"a": np.arange(5.0), "b": np.arange(5.0)})
    rdata.write_rds(tmp_path / "t.rds", frame)
    pl.DataFrame(frame.to_dict("list")).write_parquet(tmp_path / "t.parquet")
    ods = write_ods([["a", "b"], *[["1", "2"]] * 5], tmp_path)
    monkeypatch.setattr(limits, "MAX_ROWS", 3)
    for source in (tmp_path / "t.rds", tmp_path / "t.parquet", ods, pl.DataFrame(frame.to_dict("list"))):
        with pytest.raises(InputError, match="rows are more than the limit of 3"):
            read_table(source)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"$FL2@(#) IBM SPSS\x00", "an SPSS file, which pydemog doesn't read"),
        (b"<stata_dta><header>", "a Stata file"),
        (b"\x00\x01\x00\x00Standard ACE DB\x00", "an Access database"),
        (b"MATLAB 5.0 MAT-file", "a MATLAB file"),
        (archive({"[Content_Types].xml": "", "word/document.xml": ""}), "a Word document"),
        (archive({"[Content_Types].xml": "", "xl/workbook.bin": ""}), r"binary workbook \(.xlsb\)"),
        (gzip.compress(b"a,b\n1,2\n")[:-6], "can't be unpacked"),
        (b"PAR1\x15\x04 cut short", "can't be opened as a parquet file"),
        (b"RDX3\nX\n\x00\x00\x00\x03", "this R file can't be read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unread_format_is_named(file, content, message):
    with pytest.raises(InputError, match=message):
        read_table(file(content))


@pytest.mark.parametrize("part", "AUFC")
def test_compadre_headers_name_no_stages(file, part):
    values, labels = read_matrix(file(f'"","{part}1","{part}2"\n"1",0.1,0\n"2",0.3,0.8\n'), rows="to")
    assert (values.tolist(), labels) == ([[0.1, 0], [0.3, 0.8]], None)
