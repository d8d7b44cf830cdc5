"""Every model hands Stan the same data, however its example's files were saved."""

import datetime as dt
import json
from functools import cache
from importlib import import_module

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

from pydemog import models
from pydemog._resources import DATA
from pydemog.cli import fit as fit_command
from pydemog.cli import main
from pydemog.engines import LogDensity
from pydemog.errors import EngineError
from pydemog.inference import Sampler
from pydemog.tables import sort_labels
from tests.tables.forms import (
    FORMS,
    NAMING,
    dates_as,
    fill,
    in_blocks,
    merged,
    respell,
    rows_of,
    sheet_for_each,
    to_polars,
    write,
)

STOPPED = "Stopped before sampling."
# A column of labels and a column of numbers that each example's fit uses.
COLUMNS = {
    "stage-frequency": ("population", "mean"),
    "seedling-survival": ("quadrat", "new"),
    "pooled-survival": ("site", "successes"),
    "usher-mixture": ("species", "size_after"),
    "clonal-plant": ("site", "size"),
    "stage-census": ("site", "offspring"),
    "integral-projection": ("id", "size"),
}


@cache
def example(model):
    """The frames and the arguments of a model's first example."""
    first = next(iter(models.spec(model).examples.values()))
    frames = [pd.read_csv(DATA / file, dtype=str, keep_default_na=False) for file in first.files]
    # A forest's trees are independent rows, and a tenth of them will do.
    stride = 10 if model == "usher-mixture" else 1
    return [frame[::stride].reset_index(drop=True) for frame in frames], list(first.arguments)


def run(model, files, folder, *options):
    """Run `pydemog fit` until it first calls Stan. Return its result, and the Stan data (of each group, with --by)."""
    handed = []

    def stop(*data):
        handed.extend(map(dict, data))
        raise EngineError(STOPPED)

    arguments = ["fit", model, *map(str, files), *example(model)[1], *options]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Sampler, "run", lambda _, *runs: stop(*(each.data for each in runs)))
        patch.setattr(LogDensity, "__init__", lambda _, _program, data: stop(data))
        if model == "usher-mixture":  # Its Stan data come from a long search for groups, so stop at what that is given.
            module = import_module("pydemog.models.usher_mixture.fit")
            patch.setattr(module, "group_species", lambda forest, cells, *_: stop(vars(cells) | {"all": forest.moves}))
        arguments += ["--seed", "1", "--engine", "embedded", "--out", str(folder / "out")]
        return CliRunner().invoke(main, arguments, catch_exceptions=False), handed


def stan_data(model, files, folder, *options):
    result, handed = run(model, files, folder, *options)
    errors = [line for line in result.stderr.splitlines() if line.startswith("error:")]
    assert errors == [f"error: {STOPPED}"]
    return handed


def save(frames, folder, form="clean"):
    return [FORMS[form](frame, folder / str(number)) for number, frame in enumerate(frames)]


def assert_same(found, expected):
    assert len(found) == len(expected) > 0
    for data, clean in zip(found, expected, strict=True):
        assert list(data) == list(clean)
        for name in clean:
            # Sums taken in another order of rows differ in their last digits.
            np.testing.assert_allclose(data[name], clean[name], rtol=1e-9, atol=1e-12, err_msg=name)
            assert np.shape(data[name]) == np.shape(clean[name])


@pytest.fixture(scope="module", params=list(models.MODELS))
def model(request):
    return request.param


@pytest.fixture(scope="module")
def frames(model):
    return example(model)[0]


@pytest.fixture(scope="module")
def clean(model, frames, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return stan_data(model, save(frames, folder), folder)


@pytest.mark.parametrize("form", [form for form in FORMS if form != "clean"])
def test_form(model, frames, clean, form, tmp_path):
    assert_same(stan_data(model, save(frames, tmp_path, form), tmp_path), clean)


def test_one_changed_cell_is_noticed(model, frames, clean, tmp_path):
    header, frame = COLUMNS[model][1], frames[0].copy()
    values = pd.to_numeric(frame[header], errors="coerce")
    row = (values > 2).idxmax()
    frame.loc[row, header] = f"{values[row] * 2:g}"
    changed = stan_data(model, save([frame, *frames[1:]], tmp_path), tmp_path)
    with pytest.raises(AssertionError):
        assert_same(changed, clean)


def test_frames(model, frames, clean, tmp_path, monkeypatch):
    monkeypatch.setattr(fit_command, "read_files", lambda _model, files, _options: list(map(pd.read_csv, files)))
    assert_same(stan_data(model, save(frames, tmp_path), tmp_path), clean)


def test_polars_frames(model, frames, clean, tmp_path, monkeypatch):
    monkeypatch.setattr(fit_command, "read_files", lambda *_: list(map(to_polars, frames)))
    assert_same(stan_data(model, ["unused"], tmp_path), clean)


def test_merged_cells(model, frames, clean, tmp_path):
    files = [merged(frame, tmp_path / str(number)) for number, frame in enumerate(frames)]
    assert_same(stan_data(model, files, tmp_path), clean)


def test_labels_on_the_first_row_of_a_block(model, frames, clean, tmp_path):
    assert_same(stan_data(model, save(map(in_blocks, frames), tmp_path), tmp_path), clean)


def test_a_sheet_for_each_group(model, frames, clean, tmp_path):
    files = [sheet_for_each(frame, tmp_path / str(number)) for number, frame in enumerate(frames)]
    if frames[0].columns[0] == "year":  # Sheets that are named by year have one meaning.
        assert_same(stan_data(model, files, tmp_path), clean)
    else:
        result, _ = run(model, files, tmp_path)
        assert result.exit_code == 2 and "--sheets-as" in result.stderr
    assert_same(stan_data(model, files, tmp_path, "--sheets-as", frames[0].columns[0]), clean)


def across(frame, named):
    """The frame with its times in the headers: bare, with a row for each variable, or as in "size 2001"."""
    time = next(header for header in frame if header in ("year", "day"))
    labels = [header for header in frame if header != time and (NAMING.fullmatch(header) or header == "population")]
    frame = frame.assign(**{time: frame[time].map(lambda cell: f"{time} {cell}" if len(cell) < 4 else cell)})
    long = frame.melt([*labels, time])
    if named:
        long[time] = long.pop("variable") + " " + long[time]
    index = labels if named else [*labels, "variable"]
    wide = long.pivot_table("value", index, time, aggfunc="first", fill_value="", sort=False)
    return wide.reset_index()


@pytest.mark.parametrize("named", [False, True])
def test_times_across_the_columns(model, frames, clean, named, tmp_path):
    if model == "usher-mixture":  # Its two times are across the columns already.
        frames = [frames[0].rename(columns={"size_before": "dbh2010", "size_after": "dbh2015"}).iloc[:, ::-1]]
    else:
        frames = [across(frame, named) for frame in frames]
    assert_same(stan_data(model, save(frames, tmp_path), tmp_path), clean)


def test_alive_and_dead_in_place_of_trials(tmp_path):
    model, (frame,) = "pooled-survival", example("pooled-survival")[0]
    frame = frame[pd.to_numeric(frame["trials"], errors="coerce") >= pd.to_numeric(frame["successes"], errors="coerce")]
    clean = stan_data(model, save([frame], tmp_path), tmp_path)
    frame = frame.assign(dead=(frame["trials"].astype(int) - frame["successes"].astype(int)).astype(str))
    alive = frame.drop(columns="trials").rename(columns={"successes": "alive"})
    for form in (alive, across(alive, named=True), across(alive, named=False), frame.drop(columns="successes")):
        assert_same(stan_data(model, save([form], tmp_path), tmp_path), clean)
    result, handed = run(model, save([alive.rename(columns={"dead": "tot"})], tmp_path), tmp_path)
    assert (result.exit_code, handed) == (2, [])  # A total is not to be added to the living.
    finnish = save([alive.rename(columns={"alive": "elossa", "dead": "kuollut"})], tmp_path)
    assert_same(stan_data(model, finnish, tmp_path, "--column", "alive=elossa", "--column", "dead=kuollut"), clean)


def test_each_missing_size_is_offered_its_own_column(tmp_path):
    rows = [["species", "dbh2015", "dbh2010", "dbh2020"], ["a", "12.9", "12.2", "13.5"]]
    result, _ = run("usher-mixture", [write(rows, tmp_path)], tmp_path)
    assert "size_before=dbh2010" in result.stderr and "size_after=dbh2015" in result.stderr


def test_chosen_sheet(model, frames, clean, tmp_path):
    files = [tmp_path / f"{number}.xlsx" for number in range(len(frames))]
    for frame, file in zip(frames, files, strict=True):
        book = openpyxl.Workbook()
        fill(book.active, frame.head(3))
        fill(book.create_sheet("Final"), frame)
        book.save(file)
    result, _ = run(model, files, tmp_path)
    assert result.exit_code == 2 and "--sheet" in result.stderr
    assert_same(stan_data(model, files, tmp_path, "--sheet", "Final"), clean)


@pytest.mark.parametrize(("encoding", "word"), [("utf-8", "长白山"), ("cp1252", "Peña"), ("cp1251", "Лес")])
def test_awkward_labels(model, frames, clean, encoding, word, tmp_path):
    header = COLUMNS[model][0]
    old = sort_labels(frames[0][header])
    new = dict(zip(old, ["007", "NA", *(f"{word} {i}" for i in range(len(old)))], strict=False))  # In the same order.
    renamed = [respell(frame, [header], new.get) for frame in frames]
    files = [write(rows_of(frame), tmp_path, f"{i}.csv", encoding) for i, frame in enumerate(renamed)]
    assert_same(stan_data(model, files, tmp_path), clean)


def test_bad_cells_are_named_together(model, frames, tmp_path):
    header, frame = COLUMNS[model][1], frames[0].copy()
    frame.loc[[0, 2], header] = ["l2", "about 5"]
    files = save([frame, *frames[1:]], tmp_path, "title")
    result, _ = run(model, files, tmp_path)
    assert result.exit_code == 2
    assert f'{files[0]}, line 4, column "{header}": "l2" is not' in result.stderr
    assert f'{files[0]}, line 6, column "{header}": "about 5" is not' in result.stderr


def test_misspelt_column_gets_the_nearest(model, frames, tmp_path):
    header = COLUMNS[model][1]
    result, _ = run(model, save(frames, tmp_path), tmp_path, "--column", f"{header}={header}x")
    assert result.exit_code == 2 and f'Did you mean "{header}"' in result.stderr


def test_reading_options_reach_each_group_and_an_export(tmp_path):
    model, (frame,) = "stage-frequency", example("stage-frequency")[0]
    clean = stan_data(model, save([frame], tmp_path), tmp_path)
    coded = frame.assign(sd=frame["sd"].replace("NA", "-999"), parasitoids=range(len(frame)))
    options = ["--ignore", "parasitoids", "--missing", "-999", "--codes", "m=dead"]
    assert_same(stan_data(model, save([coded], tmp_path), tmp_path, *options), clean)

    (file,) = save([coded.head(5)], tmp_path)
    arguments = ["export", model, str(file), *options, "--out", str(tmp_path / "export")]
    assert CliRunner().invoke(main, arguments, catch_exceptions=False).exit_code == 0
    assert json.loads((tmp_path / "export" / "pydemog.json").read_text())["arguments"][-6:] == options


def test_surveys_by_date(tmp_path):
    model, (frame,) = "stage-frequency", example("stage-frequency")[0]
    by_day = stan_data(model, save([frame], tmp_path), tmp_path)
    surveys = respell(frame, ["day"], lambda day: str(dt.date(1980, 6, 1) + dt.timedelta(int(day))))
    surveys = surveys.rename(columns={"day": "date"})
    for spelling in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d"):
        assert_same(stan_data(model, [write(dates_as(spelling)(surveys), tmp_path)], tmp_path), by_day)
    assert_same(stan_data(model, save([surveys], tmp_path, "excel"), tmp_path), by_day)

    early = surveys[surveys["date"] <= "1980-06-12"]
    result, _ = run(model, [write(dates_as("%d/%m/%Y")(early), tmp_path)], tmp_path)
    assert result.exit_code == 2 and "--date-order" in result.stderr


@pytest.mark.parametrize(
    ("name", "header"), [("stage-frequency", "day"), ("seedling-survival", "year"), ("clonal-plant", "year")]
)
def test_mistyped_time_is_refused(name, header, tmp_path):
    frame, *others = example(name)[0]
    frame = frame.head(4) if name == "stage-frequency" else frame  # Its example fits only the first five surveys.
    frame = frame.assign(**{header: frame[header].mask(frame.index == 1, "1000000000")})
    result, handed = run(name, save([frame, *others], tmp_path), tmp_path)
    assert (result.exit_code, handed) == (2, []) and f'column "{header}"' in result.stderr
