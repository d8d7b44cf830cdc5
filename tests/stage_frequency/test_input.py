"""The layouts that are read, and the input that is refused."""

import numpy as np
import pandas as pd
import pytest

import pydemog as pdm
from pydemog.inference import Sampler
from pydemog.models import stage_frequency as sf
from pydemog.models.stage_frequency.data import read_surveys

STAGES = ["young_nymphs", "old_nymphs", "adults"]
GOOD = "day,stems,mean,young,adults\n1,10,0.9,11,2\n4,10,2.0,25,6\n8,10,8.1,99,31\n"


@pytest.fixture
def no_stan(monkeypatch):
    monkeypatch.setattr(Sampler, "run", lambda *_: pytest.fail("Stan started"))


@pytest.mark.parametrize(
    ("text", "place"),
    [
        (GOOD.replace("25,6", "25,-6"), 'line 3, column "adults": -6 is not a count'),
        (GOOD.replace("8,10", "4,10"), 'line 4, column "day": 4 repeats line 3'),
        (GOOD[: GOOD.index("4,10")], 'line 2, column "day": there is only one survey'),
        (GOOD.replace("day", "when"), 'line 1: there is no column "day"'),
        (GOOD.replace("stems", "searched"), 'line 1: there is no column "units"'),
        (GOOD.replace("25,6", "25,"), 'line 3, column "adults"'),
        (GOOD.replace("4,10", "4,0"), 'line 3, column "stems"'),
        (GOOD.replace("2.0", "-2.0"), 'line 3, column "mean"'),
        (GOOD.replace("4,10", "4.5,10"), 'line 3, column "day"'),
        (GOOD.replace("8,10", "80000,10"), 'line 4, column "day": 79,999 time steps'),
    ],
)
def test_bad_input_is_refused_with_its_place_before_stan_starts(run, tmp_path, no_stan, text, place):
    (tmp_path / "surveys.csv").write_text(text)
    result = run("fit", "stage-frequency", tmp_path / "surveys.csv", "--out", tmp_path / "out", status=2)
    assert f"surveys.csv, {place}" in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first": 1}, "2 or more"),
        ({"step": "fortnight"}, "week"),
        ({"step": 7}, "same step"),
        ({"counts": "binomial"}, "poisson"),
        ({"life_cycle": "lefkovitch"}, "usher, leslie"),
        ({"stages": ["adults", "egg"]}, 'no column "egg"'),
        ({"forecast": -1}, "1 or more"),
        ({"prior_only": True, "robustness": True}, "prior_only"),
        ({"priors": {"rates": {"adults -> old_nymphs": {"mean": 0.5, "sd": 0.1}}}}, "has no"),
        ({"priors": {"rates": {"adults -> adults": {"mean": 0.9, "sd": 0.4}}}}, "sd below"),
        ({"priors": {"rates": {"old_nymphs -> old_nymphs, adults": {"mean": 0.9, "sd": 0.01}}}}, "more than 1"),
        ({"priors": {"fecundity": 5}}, "mean and sd"),
        ({"marked": pd.DataFrame({"from": ["adults"], "to": ["old_nymphs"]})}, "no way from"),
    ],
)
def test_bad_options_are_refused(field, no_stan, options, message):
    with pytest.raises(pdm.InputError, match=message):
        sf.fit(field(), **options)


def assert_same(first, second):
    assert first.classes == second.classes
    for name in ("steps", "units", "amount", "staged"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


def test_long_tables_totals_and_dates_give_the_same_surveys(field):
    wide = field()
    expected = read_surveys(wide).surveys
    assert expected.amount[:2, -1].tolist() == [175, 386]
    long = wide.melt(["day", "stems", "mean", "sd"], var_name="stage", value_name="count")
    dates = (pd.Timestamp("2024-02-20") + pd.to_timedelta(wide["day"], "D")).dt.strftime("%d %b %Y")
    for table in (
        long.sample(frac=1, random_state=1),
        wide.drop(columns=["mean", "sd"]).assign(total=expected.amount[:, -1]),
        wide.drop(columns="day").assign(date=dates, notes=7, temperature=20),
    ):
        assert_same(read_surveys(table).surveys, expected)


@pytest.mark.parametrize(
    "stages",
    [
        ["Eggs", "Larvae", "Pupae", "Adults"],
        ["2", "9", "10"],
        ["egg", "instar 1", "instar 2", "adult"],
        ["small", "large"],
    ],
)
def test_the_names_order_a_long_table_that_was_sorted(stages):
    table = pd.DataFrame(
        [(day, name, 5) for day in (1, 2) for name in sorted(stages)], columns=["day", "stage", "count"]
    )
    reading = read_surveys(table)
    assert reading.surveys.classes == stages
    assert not reading.warnings


def test_an_order_that_nothing_settles_is_refused_and_a_doubtful_one_is_questioned(field):
    table = pd.DataFrame({"day": [1, 1, 2, 2], "stage": ["red", "blue", "blue", "red"], "count": 4})
    with pytest.raises(pdm.InputError, match="--stages"):
        read_surveys(table)
    assert read_surveys(table, classes=["blue", "red"]).surveys.classes == ["blue", "red"]
    assert "youngest first" in read_surveys(field()[["day", "stems", "mean", *STAGES[::-1]]]).warnings[0]


def test_a_row_for_each_stem():
    table = pd.DataFrame({"day": [1, 1, 1, 5, 5], "stem": [1, 2, 3, 1, 2], "a": [0, 2, 1, 4, 9], "b": [0, 1, 2, 1, 0]})
    surveys = read_surveys(table).surveys
    assert surveys.density.tolist() == [2, 7]
    assert surveys.staged.tolist() == [[3, 3], [13, 1]]
    assert surveys.sd == pytest.approx([np.sqrt(3), np.sqrt(8)])


def test_steps_other_than_a_day():
    table = pd.DataFrame({"date": ["2019-06-03", "2020-05-28", "2022-06-10"], "a": [3, 5, 9], "b": [1, 2, 3]})
    assert "--step year" in read_surveys(table).cautions[0]
    yearly = read_surveys(table, step="year").surveys
    assert (yearly.steps.tolist(), yearly.step_name) == ([0, 1, 3], "year")
    weekly = read_surveys(table.drop(columns="date").assign(week=[2, 4, 8]), step=2).surveys
    assert (weekly.steps.tolist(), weekly.step_name) == ([0, 1, 3], "2 weeks")


def test_a_mistyped_year_is_questioned():
    table = pd.DataFrame({"date": ["2024-06-01", "2024-06-04", "2024-06-08", "2025-06-11"], "a": 3, "b": 1})
    assert "mistyped date" in read_surveys(table).warnings[0]


def _lacking(table):
    table = table.astype(float).drop(columns="sd")
    table.loc[1, "mean"] = table.loc[3, STAGES] = np.nan
    return table


def _by_stem(_table):
    rng, truth = np.random.default_rng(1), np.array([[0.2, 0, 5.5], [0.45, 0.2, 0], [0, 0.6, 0.4]])
    means = {day: np.linalg.matrix_power(truth, day) @ [0.6, 0.1, 0.1] for day in (0, 3, 7, 10)}
    rows = [(day, stem, *rng.poisson(mean * rng.gamma(2, 0.5))) for day, mean in means.items() for stem in range(40)]
    return pd.DataFrame(rows, columns=["day", "stem", *STAGES])


def _densities(table):
    shares = table[STAGES].div(table[STAGES].sum(axis=1), axis=0)
    return shares.mul(table["mean"], axis=0).assign(day=table["day"])


@pytest.mark.parametrize(
    ("layout", "options", "observed"),
    [
        (_lacking, {}, {"total", "stage_sample"}),
        (_by_stem, {}, {"total", "stage_sample"}),
        (_densities, {}, {"stage_density"}),
        (lambda table: table.drop(columns="stems"), {"counts": "density"}, {"density", "stage_sample"}),
    ],
)
def test_other_layouts_fit_and_report(field, quietly, layout, options, observed):
    fit = quietly(layout(field().head(5)), draws=100, **options)
    assert fit.summary().loc["lambda", "mean"] == pytest.approx(1.42, abs=0.04)
    assert set(fit.tree["observed_data"]) == set(fit.tree["posterior_predictive"]) == observed
    assert all(draw() is not None for draw in fit._report().figures.values())


def test_the_simulator_writes_what_the_command_reads(run, tmp_path):
    run("simulate", "stage-frequency", "--out", tmp_path, "--seed", 1, "--direct-counts", "--days", "0,2,9")
    surveys = read_surveys(tmp_path / "simulated_surveys.csv").surveys
    assert surveys.steps.tolist() == [0, 2, 9]
    np.testing.assert_allclose(surveys.amount[0, :3] / 192, 1 / 3, atol=0.15)
