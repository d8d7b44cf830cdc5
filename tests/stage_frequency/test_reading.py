"""Which columns are read as the time and as stages, and the doubts where the data don't back a guess."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pydemog.errors import InputError
from pydemog.matrices.life_cycle import PRESETS
from pydemog.models.stage_frequency.data import read_surveys
from pydemog.models.stage_frequency.reading.marked import read_marked
from pydemog.tables import read_table

COUNTS = [[110, 21, 19], [258, 67, 48], [993, 313, 197], [2367, 704, 488]]
ENGLISH, POLISH = ["eggs", "larvae", "adults"], ["jaja", "larwy", "dorosłe"]
WEEKLY = [0, 7, 14, 21]


def surveys(before=None, after=None, stages=ENGLISH, counts=COUNTS):
    """Four surveys of three stages, between other columns."""
    before = {"day": WEEKLY} if before is None else before
    return pd.DataFrame(before | dict(zip(stages, np.transpose(counts), strict=True)) | (after or {}))


def csv(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


@pytest.mark.parametrize(
    ("time", "unit", "gaps", "origin"),
    [
        ({"year": 2021, "month": [5, 5, 6, 6], "day": [20, 27, 3, 10]}, "day", [7, 7, 7], "2021-05-20"),
        ({"Tag": [20, 27, 3, 10], "Monat": [5, 5, 6, 6], "Jahr": 2021}, "day", [7, 7, 7], "2021-05-20"),
        ({"rok": 2021, "mies": [5, 5, 6, 6], "day": [20, 27, 3, 10]}, "day", [7, 7, 7], "2021-05-20"),
        ({"year": 2021, "month": [5, 5, 6, 6], "date": [20, 27, 3, 10]}, "day", [7, 7, 7], "2021-05-20"),
        ({"yr": 21, "mo": ["May", "May", "Jun", "Jun"], "day": [20, 27, 3, 10]}, "day", [7, 7, 7], None),
        ({"month": [5, 6, 7, 8], "day": [3, 10, 15, 20]}, "day", [38, 35, 36], None),
        ({"year": [2021, 2021, 2022, 2022], "doy": [340, 354, 3, 17]}, "day", [14, 14, 14], "2021-12-06"),
        ({"year": [2019, 2020, 2021, 2022], "day": [150, 152, 155, 160]}, "day", [367, 369, 370], "2019-05-30"),
        ({"year": [2021, 2021, 2022, 2022], "month": [11, 12, 1, 2]}, "month", [1, 1, 1], None),
        ({"année": [2021, 2021, 2022, 2022], "mois": ["nov.", "déc.", "janv.", "mars"]}, "month", [1, 1, 2], None),
        ({"year": [2020, 2020, 2021, 2021], "week": [50, 52, 1, 3]}, "week", [2, 2, 2], None),
        ({"year": [2018, 2019, 2020, 2021], "month": 6, "day": 1}, "year", [1, 1, 1], None),
        # A count of days or months that runs through the study needs no calendar.
        ({"year": [2021, 2021, 2022, 2022], "day": [1, 15, 29, 43]}, "day", [14, 14, 14], None),
        ({"year": [2021, 2021, 2022, 2022], "day": [340, 354, 368, 382]}, "day", [14, 14, 14], None),
        ({"month": [5, 5, 6, 6], "day": [0, 7, 14, 21]}, "day", [7, 7, 7], None),
        ({"month": [5, 5, 6, 6], "doy": [140, 147, 154, 161]}, "day", [7, 7, 7], None),
        ({"year": [2021, 2021, 2022, 2022], "month": [1, 2, 3, 4]}, "month", [1, 1, 1], None),
        ({"date": [210520, 210527, 210603, 210610]}, "day", [7, 7, 7], "2021-05-20"),
        ({"date": [200521, 270521, 30621, 100621]}, "day", [7, 7, 7], "2021-05-20"),
        ({"date": [52021, 52721, 60321, 61021]}, "day", [7, 7, 7], "2021-05-20"),
        ({"date": [20052021, 27052021, 3062021, 10062021]}, "day", [7, 7, 7], "2021-05-20"),
        ({"day": [2021355, 2021362, 2022004, 2022011]}, "day", [7, 7, 7], "2021-12-21"),
        ({"date": [210503, 210510, 210517, 210524]}, "day", [7, 7, 7], "2021-05-03"),
        ({"date": [202111, 202112, 202201, 202202]}, "month", [1, 1, 1], None),
        ({"date": [2018, 2019, 2020, 2021]}, "year", [1, 1, 1], None),
        ({"rok": [2018, 2019, 2020, 2022]}, "year", [1, 1, 2], None),
        ({"date": [44336.4, 44343.6, 44350.5, 44357.4]}, "day", [7, 7, 7], None),
        ({"date": [40107, 40114, 40121, 40128]}, "day", [7, 7, 7], None),
        ({"Datum": ["20.05.2021", "27.05.2021", "03.06.2021", "10.06.2021"]}, "day", [7, 7, 7], "2021-05-20"),
        ({"week": [1, 2, 3, 5], "time": [14, 9, 11, 10]}, "week", [1, 1, 2], None),
        ({"week": [1, 2, 3, 4], "time": WEEKLY}, "day", [7, 7, 7], None),
    ],
)
def test_times(time, unit, gaps, origin):
    reading = read_surveys(surveys(time))
    found = reading.surveys
    assert (found.time_unit, np.diff(found.time).tolist(), found.origin) == (unit, gaps, origin)
    assert found.amount[:, :3].tolist() == COUNTS and found.classes == ENGLISH
    assert not reading.warnings


DATES = ["2021-05-20", "2021-05-27", "2021-06-03", "2021-06-10"]


@pytest.mark.parametrize(
    "beside",
    [
        {"time": [14, 11, 10, 9]},
        {"time": [9, 10, 11, 14]},
        {"time": [1030, 915, 1400, 1100]},
        {"time": ["10:30", "10:15", "10:00", "10:45"]},
        {"day": [20, 27, 3, 10], "month": [5, 5, 6, 6], "year": 2021},
        {"day": ["Thu", "Thu", "Thu", "Thu"]},
        {"day": [1, 8, 15, 22]},
    ],
)
def test_a_date_beside_another_time(beside):
    reading = read_surveys(surveys({"date": DATES} | beside))
    assert reading.surveys.steps.tolist() == WEEKLY and reading.surveys.amount[:, :3].tolist() == COUNTS
    assert not reading.warnings


@pytest.mark.parametrize(
    ("time", "words", "settled"),
    [
        ({"day": [20, 27, 3, 10]}, "falls back from 27 to 3", {"day": "day"}),
        ({"doy": [340, 354, 3, 17]}, "falls back", {"day": "doy"}),
        ({"date": [520, 527, 603, 610]}, "months and days", {"day": "date"}),
        ({"date": DATES, "day": [1, 2, 3, 4]}, "other intervals", {"date": "date"}),
        ({"month": [5, 5, 6, 6], "day": [3, 10, 17, 24]}, "could run on", {"month": "month"}),
    ],
)
def test_doubtful_times_and_the_option_that_settles_them(time, words, settled):
    (warning,) = read_surveys(surveys(time)).warnings
    assert words in warning and "--column {}={}".format(*next(iter(settled.items()))) in warning
    assert not read_surveys(surveys(time), settled).warnings


def test_numbers_that_are_dates_in_two_ways_are_refused():
    table = surveys({"date": [180601, 190601, 200601, 210601]})
    with pytest.raises(InputError, match=r"2018-06-01 or 2001-06-18.*--date-order ymd"):
        read_surveys(table)
    assert read_surveys(read_table(table, date_order="ymd"), step="year").surveys.steps.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ({"month": [5, 6, 6, 7], "day": [20, 3, 31, 10]}, 'line 4, column "day": 31 makes no date'),
        ({"month": [5, None, 6, 6], "day": [20, 27, 3, 10]}, 'line 3, column "month"'),
        ({"date": [210520, 210527, 210633, 210710]}, "is not a date"),
    ],
)
def test_impossible_dates_are_refused(time, message):
    with pytest.raises(InputError, match=message):
        read_surveys(surveys(time))


@pytest.mark.parametrize("stages", [ENGLISH, POLISH])
@pytest.mark.parametrize(
    "extra",
    [
        {"Temp (C)": [18, 21, 24, 22]},
        {"powietrze °C": [18, 21, 24, 22]},
        {"lat": 43.07, "long": -11.2},
        {"Total insects": np.sum(COUNTS, axis=1)},
        {"razem": np.sum(COUNTS, axis=1)},
        {"all young": np.sum(COUNTS, axis=1) - np.array(COUNTS)[:, 2]},
        {"eggs_se": [1.1, 2.2, 8.1, 9], "adults SE": [0.2, 0.5, 2, 3]},
        {"% adults": [13, 13, 13, 14]},
        {
            "site": "north",
            "observer": ["AB", "AB", "CD", "CD"],
            "notes": ["", "rain", "", "3 lost"],
            "id": [4, 5, 6, 7],
        },
        {"n": 20},
        {"n": np.sum(COUNTS, axis=1)},
        {"pogoda": ["sun", "sun", "rain", "rain"]},
    ],
)
def test_columns_with_one_meaning_are_left_out_without_a_doubt(stages, extra):
    reading = read_surveys(surveys(after=extra, stages=stages))
    assert reading.surveys.classes == stages and not reading.surveys.measured
    assert not reading.warnings


@pytest.mark.parametrize("stages", [ENGLISH, POLISH])
@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    ("header", "values", "left_out"),
    [
        ("bushes", 40, True),
        ("szerokość", 43.07, True),
        ("wilgotność", [61.5, 70.2, 55.9, 64], True),
        ("mróz", [-3, -1, 2, -4], True),
        ("dni po siewie", [30, 37, 44, 51], True),
        ("Total aphids", [400, 900, 3100, 7000], True),
        ("n", [20, 20, 10, 5], True),
        ("ciepło", [18, 21, 24, 22], False),
        ("opad", [12, 0, 31, 3], False),
        ("opad (mm)", [2, 6, 31, 53], False),
        ("rośliny", [10, 20, 40, 100], False),
    ],
)
def test_a_column_that_does_not_change_like_a_stage_is_doubted(stages, first, header, values, left_out):
    extra = {header: values}
    table = surveys({"day": WEEKLY} | extra, stages=stages) if first else surveys(after=extra, stages=stages)
    reading = read_surveys(table)
    assert len([warning for warning in reading.warnings if f'"{header}":' in warning and "--ignore" in warning]) == 1
    assert (header not in reading.surveys.classes) == left_out
    settled = read_surveys(read_table(table, ignore=header))
    assert settled.surveys.classes == stages and not settled.warnings


def test_an_odd_column_among_named_stages_is_doubted():
    table = surveys(stages=["small", "medium", "large"])
    table.insert(2, "leaves", [31, 30, 22, 26])
    assert '"leaves": this was taken as a stage' in read_surveys(table).warnings[0]


@pytest.mark.parametrize("year", [{}, {"year": 2021}])
def test_numbered_sites_are_not_months(year):
    table = surveys(year | {"farm": [1, 1, 2, 2], "day": [1, 8, 2, 9]}, counts=[*COUNTS[2:], *COUNTS[:2]])
    reading = read_surveys(table)
    assert reading.surveys.time.tolist() == [1, 2, 8, 9] and any("--by" in warning for warning in reading.warnings)


def test_adults_in_the_first_column_are_doubted():
    assert "youngest first" in read_surveys(surveys(stages=["adults", "old", "young"])).warnings[0]


def test_stages_that_the_user_lists_are_never_doubted():
    reading = read_surveys(surveys(after={"bushes": 40}), classes=[*ENGLISH, "bushes"])
    assert reading.surveys.classes == [*ENGLISH, "bushes"] and not reading.warnings


def test_errors_under_a_foreign_name_are_doubted():
    table = csv("day,huevos,huevos EE,larvas,larvas EE\n1,11.2,1.1,2.3,0.4\n4,25.8,2.2,6.7,0.8\n8,99.3,8.1,31.3,2.9")
    assert sum("seems to describe" in warning for warning in read_surveys(table).warnings) == 2


def test_a_long_series_of_numbered_stages_is_believed():
    table = pd.DataFrame({f"s{stage}": [60 - stage + survey for survey in range(5)] for stage in range(50)})
    reading = read_surveys(table.assign(day=[1, 4, 7, 10, 13]))
    assert len(reading.surveys.classes) == 50 and not reading.warnings


@pytest.mark.parametrize("stages", [ENGLISH, POLISH])
@pytest.mark.parametrize("cells", [["<0.1", "<0.1", "1.5", "<0.1"], ["~100", "~250", "~1000", "2367"]])
def test_a_stage_of_rough_numbers_is_refused(stages, cells):
    with pytest.raises(InputError, match=f'line 2, column "{stages[0]}": "{cells[0]}" is not'):
        read_surveys(surveys(stages=stages).assign(**{stages[0]: cells}))


@pytest.mark.parametrize(("header", "cells"), [("larvae", ["few", "few", "many", "many"]), ("jaja", "<5")])
def test_a_stage_with_no_numbers_is_doubted(header, cells):
    table = surveys(stages=ENGLISH if header in ENGLISH else POLISH).assign(**{header: cells})
    assert f'"{header}": this looks like a stage' in read_surveys(table).warnings[0]


def test_a_stage_of_unsaved_formulas_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in (["day", *POLISH], [1, "=100+10", 20, 19], [4, "=200+58", 67, 48]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="formula with no saved result"):
        read_surveys(tmp_path / "t.xlsx")


def test_a_bad_cell_says_that_its_column_was_taken_for_a_stage():
    with pytest.raises(InputError, match=r"taken as a stage\. If it is not one, use --ignore wiatr"):
        read_surveys(surveys(after={"wiatr": [3, 2.5, 4, 1]}))


@pytest.mark.parametrize("header", ["site", "Plot ID", "stanowisko"])
def test_several_sites_in_one_series_are_doubted(header):
    small = np.array(COUNTS) // 10
    table = pd.concat(
        [surveys({header: "A", "day": WEEKLY}), surveys({header: "B", "day": [1, 8, 15, 22]}, counts=small)]
    ).sort_values("day")
    (warning,) = read_surveys(table).warnings
    assert "--by" in warning and header in warning
    assert not any(read_surveys(part).warnings for part in read_table(table).split(header).values())


def test_plots_within_each_survey_are_one_population():
    rows = [(day, stem, "AB"[stem % 2], day + stem, stem) for day in (1, 5, 9) for stem in range(6)]
    assert not read_surveys(pd.DataFrame(rows, columns=["day", "stem", "block", "eggs", "adults"])).warnings


def test_an_ignored_effort_is_settled_by_naming_it():
    table = surveys({"day": WEEKLY, "n": [20, 20, 10, 5]})
    assert "--column units=n" in read_surveys(table).warnings[0]
    reading = read_surveys(table, {"units": "n"})
    assert reading.surveys.units.tolist() == [20, 20, 10, 5] and not reading.warnings


def test_a_total_that_may_be_the_sample_size():
    table = surveys(after={"total": np.sum(COUNTS, axis=1)})
    assert "only the size of the sample" in read_surveys(table).cautions[0]
    assert not read_surveys(table, {"total": "total"}).cautions
    fixed = surveys(after={"total": 50}, counts=[[30, 15, 5], [28, 15, 7], [25, 17, 8], [20, 20, 10]])
    assert "add up to 50 in every row" in read_surveys(fixed).warnings[0]


@pytest.mark.parametrize(
    "table",
    [
        surveys(after={"total": None}),
        surveys(counts=[[70, 20, 10], [65, 23, 11], [60, 25, 15], [55, 28, 18]]),
        surveys(counts=[[0.7, 0.2, 0.1], [0.65, 0.23, 0.11], [0.6, 0.25, 0.15], [0.55, 0.28, 0.17]]),
    ],
)
def test_shares_alone_are_refused(table):
    with pytest.raises(InputError, match="shares alone can't give λ"):
        read_surveys(table)


def test_a_survey_of_codes_among_large_counts_is_doubted():
    table = surveys(counts=[COUNTS[0], [999, 999, 999], [1993, 813, 597], [4367, 1704, 1488]])
    assert "--missing 999" in read_surveys(table).warnings[0]
    reading = read_surveys(read_table(table, missing=999))
    assert np.isnan(reading.surveys.amount[1]).all() and not reading.warnings


def test_first_keeps_the_later_surveys_apart():
    reading = read_surveys(surveys(), first=2)
    assert (reading.surveys.time.tolist(), reading.all_surveys.time.tolist()) == (WEEKLY[:2], WEEKLY)


def test_marked_individuals_with_their_counts_ignored():
    table = csv("from,to,sztuk\neggs,larvae,12\neggs,dead,30\nlarvae,adults,7")
    assert 'Rename it "count"' in read_marked(table, PRESETS["usher"](ENGLISH))[2][0]


def clean_table(rng, stages):
    """Simulated counts from a random life cycle, from a few individuals to thousands, growing or not."""
    size, days = len(stages), np.cumsum(rng.integers(1, 5, rng.integers(3, 11)))
    matrix = np.diag(rng.uniform(0.1, 0.5, size)) + np.diag(rng.uniform(0.2, 0.5, size - 1), -1)
    matrix[0, -1] = rng.uniform(0.5, 8)
    matrix *= rng.uniform(0.85, 1.25) / np.abs(np.linalg.eigvals(matrix)).max()
    start = rng.dirichlet(np.ones(size)) * 10 ** rng.uniform(0.7, 3)
    means = np.array([np.linalg.matrix_power(matrix, day - days[0]) @ start for day in days])
    table = pd.DataFrame(rng.poisson(means * rng.gamma(20, 0.05, means.shape)), columns=stages)
    table.insert(0, "day", days)
    extras = {
        "site": "north",
        "id": np.arange(len(days)) + 1,
        "observer": rng.choice(["AB", "CD"], len(days)),
        "sky": rng.choice(["clear", "cloud"], len(days)),
        "notes": rng.choice(["", "windy", "2 lost"], len(days)),
    }
    table = table.assign(**{name: values for name, values in extras.items() if rng.random() < 0.5})
    return table.sample(frac=1, random_state=rng) if rng.random() < 0.3 else table


@pytest.mark.parametrize(("stages", "most_doubted"), [(ENGLISH, 2), (POLISH, 5)])
def test_clean_tables_are_seldom_doubted(stages, most_doubted):
    rng = np.random.default_rng(1)
    readings = [read_surveys(clean_table(rng, stages)) for _ in range(100)]
    assert all(reading.surveys.classes == stages or reading.warnings for reading in readings)
    assert sum(bool(reading.warnings) for reading in readings) <= most_doubted
