"""The three answers of a census, a matrix and `pydemog analyse`. The data are made up or simulated."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pydemog as pdm
from pydemog.analysis import inputs, report
from pydemog.matrices import ProjectionMatrix, from_census, from_counts
from studies import census
from tests.matrices.awkward import CASES
from tests.matrices.test_counts import TABLE, table
from tests.matrices.test_unseen_steps import TREES, site

pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")

U, F = CASES["ordinary"]
PLANTS = census.census(np.random.default_rng(1), U, 3 * F, each=20, years=1)[["stage", "fate", "offspring"]]
FEW = {"draws": 200, "seed": 1, "offspring_stage": "seedling"}
RIGHT = from_census(PLANTS, **FEW)
DIED = PLANTS["fate"] == "dead"


@pytest.fixture(autouse=True)
def in_scratch_without_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "_figures", lambda found: {})


def written(name):
    if name == "diagnostics":
        with open("out/diagnostics.json", encoding="utf-8") as file:
            return json.load(file)
    return pd.read_csv(f"out/{name}.csv", index_col=0)


def following(advice, frame):
    """The posterior with the options that a warning suggests."""
    flag, value = shlex.split(advice)
    if flag == "--column":
        return from_census(frame, columns=dict([value.split("=")]), **FEW)
    return from_census(pdm.read_table(frame, **{flag[2:]: value}), **FEW)


@pytest.mark.parametrize(
    ("frame", "advice"),
    [
        (PLANTS.assign(number=np.arange(60) + 101), "--ignore number"),
        (PLANTS.assign(n=np.random.default_rng(1).permutation(9000)[:60]), "--ignore n"),
        (PLANTS.assign(bushy=np.arange(60) % 2), "--ignore bushy"),
        (PLANTS.assign(Samen=30 * (PLANTS["stage"] == "bushy")), "--ignore Samen"),
        (
            PLANTS.assign(fate=PLANTS["fate"].mask(DIED, PLANTS["stage"]), estado=np.where(DIED, "muerto", "vivo")),
            "--column status=estado",
        ),
        (pd.concat([PLANTS.replace("dead", "m"), table("stage,fate,offspring\nm,m,0")]), "--codes m=dead"),
        (
            PLANTS.groupby(["stage", "fate"], as_index=False).agg(
                Stück=("fate", "size"), offspring=("offspring", "sum")
            ),
            "--column 'count=Stück'",
        ),
    ],
)
def test_a_misread_census_is_doubted_and_the_advice_mends_it(frame, advice):
    answers = from_census(frame, **FEW).diagnostics()
    assert answers.reading_ok is False and advice in answers.warnings[0]
    mended = following(advice, frame)
    assert mended.diagnostics().ok and mended.A.equals(RIGHT.A)


@pytest.mark.parametrize(
    "extra",
    [
        {"bushy": (PLANTS["stage"] == "bushy").astype(int)},
        {"Rosette": np.where(PLANTS["fate"] == "rosette", "yes", "no")},
        {"status": np.where(DIED, "dead", "alive")},
        {"tag": np.arange(60), "leaves": np.arange(60) % 7 + 1},
    ],
)
def test_columns_that_change_nothing_raise_no_doubt(extra):
    matrix = from_census(PLANTS.assign(**extra), **FEW)
    assert matrix.diagnostics().ok and matrix.A.equals(RIGHT.A)


def test_one_young_or_none_is_not_a_flag():
    ewes = PLANTS.rename(columns={"offspring": "seedling"})
    ewes["seedling"] = ewes["seedling"].clip(upper=1)
    assert from_census(ewes, **FEW).diagnostics().reading_ok
    flagged = PLANTS.assign(bushy=np.arange(60) % 2)
    assert following("--column offspring:bushy=bushy", flagged).diagnostics().reading_ok


def test_a_seed_bank_counts_once_its_fates_are_given():
    plants = PLANTS.assign(seed=30 * (PLANTS["stage"] == "bushy"), count=1)
    bank = table("stage,fate,offspring,seed,count\nseed,seed,0,0,40\nseed,seedling,0,0,10\nseed,dead,0,0,50")
    matrix = from_census(pd.concat([plants, bank]), **FEW)
    assert matrix.diagnostics().ok and matrix.growth_rate().mean() > RIGHT.growth_rate().mean() + 0.1


@pytest.mark.parametrize(("survival", "fecundity", "what"), [(0.5 * U, F, "fates"), (U, 3 * F, "births")])
def test_years_that_differ_but_were_pooled(survival, fecundity, what):
    rng = np.random.default_rng(2)
    years = [census.census(rng, U, F, 80, 1), census.census(rng, survival, fecundity, 80, 1).assign(year=2002)]
    frame = pd.concat(years).drop(columns="tag")
    answers = from_census(frame, **FEW).diagnostics()
    assert [name.split(",")[0] for name in answers.checks.query("not ok").index] == [f"variation in {what} by year"]
    assert "--by year" in answers.warnings[0] and from_census(frame, by="year", **FEW).diagnostics().ok


def test_recruits_of_unknown_parents_are_compared_between_years():
    fates = table().drop(columns="offspring")
    years = [
        pd.concat([fates, table(f"from,to,count\nnew,seedling,{born}")]).assign(year=year)
        for year, born in [(2001, 20), (2002, 120)]
    ]
    assert not from_census(pd.concat(years), parents=["adult"], draws=50, seed=1).diagnostics().model_ok


def test_two_years_that_differ_a_little_may_be_pooled():
    rows = "2021,s,a,31,0 2021,s,dead,69,0 2021,a,a,36,54 2021,a,dead,8,0 "
    rows += "2022,s,a,11,0 2022,s,dead,49,0 2022,a,a,35,30 2022,a,dead,12,0"
    matrix = from_census(table("year,from,to,individuals,offspring\n" + rows.replace(" ", "\n")), seed=1)
    assert matrix.diagnostics().ok
    assert_allclose(matrix.growth_rate().mean(), 1.017, atol=0.004)


def test_overdispersed_offspring_and_the_option_that_widens_the_interval():
    rng = np.random.default_rng(3)
    frame = census.census(rng, U, F, 400, 1)
    adults = frame["stage"] == "bushy"
    frame["offspring"] = adults * rng.negative_binomial(0.5, 1 / 7, len(frame))  # mean 3 and variance 21
    warning = from_census(frame, **FEW).diagnostics().warnings[0]
    mended = from_census(frame, dispersion=float(re.search(r"--dispersion (\S+)", warning)[1]), **FEW)
    assert mended.diagnostics().ok
    assert_allclose(mended.fecundity[:, 0, 2].std(), frame["offspring"][adults].sem(), rtol=0.15)


def test_a_prior_that_moves_lambda_fails_against_plain_counting():
    # Twenty age classes of two animals each. The prior adds half a death to every class.
    counts = {"moves": 2 * np.eye(20, k=-1), "deaths": 2 * np.eye(20)[-1], "offspring": 6 * np.eye(20, k=19)}
    answers = from_counts(**counts, draws=200, seed=1).diagnostics()
    assert not answers.model_ok and "--prior-weight" in answers.warnings[0]
    assert_allclose(answers.checks.loc["λ of the observed rates", "observed"], 3 ** (1 / 20))
    assert from_counts(**counts, prior_weight=0.1, draws=200, seed=1).diagnostics().model_ok


def test_clean_data_seldom_get_a_no():
    rng = np.random.default_rng(4)
    assert sum(not from_census(census.clean_census(rng), **FEW).diagnostics().ok for _ in range(60)) <= 3
    for _ in range(50):
        survival, fecundity = (part.round(2) for part in census.life_cycle(rng))
        assert ProjectionMatrix(survival=survival, fecundity=fecundity).diagnostics().ok
        assert ProjectionMatrix(survival + fecundity).diagnostics().ok


def test_published_matrices_pass_and_their_transposes_do_not(field_data):
    for path in (field_data / "matrices").glob("*_A.csv"):
        A, survival, fecundity = (pdm.read_matrix(str(path).replace("_A.", f"_{part}."))[0] for part in "AUF")
        assert ProjectionMatrix(A).diagnostics().ok
        assert ProjectionMatrix(survival=survival, fecundity=fecundity).diagnostics().ok
        assert not ProjectionMatrix(A.T).diagnostics().reading_ok, path
        assert not ProjectionMatrix(survival=survival.T, fecundity=fecundity.T).diagnostics().reading_ok, path


def test_survival_above_one():
    answers = ProjectionMatrix(survival=U * [1, 1.5, 1], fecundity=F).diagnostics()
    assert not answers.model_ok and 'column of "2"' in answers.warnings[0]
    assert not ProjectionMatrix([[0, 0, 4], [30, 40, 0], [0, 25, 75]]).diagnostics().model_ok


def test_answers_follow_a_matrix_through_selection_and_joining():
    doubted = from_census(PLANTS.assign(number=np.arange(60)), **FEW)
    joined = ProjectionMatrix.concat({"north": RIGHT, "south": doubted}, "site")
    assert not doubted.mean().diagnostics().reading_ok and not joined.sel(draw=0).diagnostics().reading_ok
    assert joined.diagnostics().warnings[0].startswith("south: ")


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (",s,j,a\ns,0,0.3,0\nj,0,0.4,0.25\na,1.4,0,0.75", "--rows from"),
        (",s,j,a,weg\ns,0,0,1.4,0\nj,0.3,0.4,0,0\na,0,0.25,0.75,0\nweg,0.7,0.35,0.25,1", "--ignore weg"),
    ],
)
def test_the_command_doubts_a_matrix_and_its_advice_mends_it(text, advice, run, tmp_path):
    (tmp_path / "A.csv").write_text(text)
    lines = run("analyse", "A.csv", "--strict", "--out", "out", status=3).stdout.splitlines()
    assert lines[0].startswith("Not reliable") and "No." in lines[-3] and advice in lines[-3]
    assert [written("diagnostics")[name] for name in ("reading_ok", "sampler_ok", "model_ok")] == [False, True, True]
    assert advice in (tmp_path / "out/report.html").read_text("utf-8")
    run("analyse", "A.csv", *advice.split(), "--strict", "--out", "out")
    right = ProjectionMatrix([[0, 0, 1.4], [0.3, 0.4, 0], [0, 0.25, 0.75]])
    assert_allclose(written("summary").filter(like="stable_stage", axis=0)["mean"], right.stable_stage())


def test_possible_on_the_command_line(run, tmp_path):
    (tmp_path / "trees.csv").write_text(TREES)
    (tmp_path / "never.csv").write_text("to,sprout,sapling,tree\nsprout,1,0,0\nsapling,0,0,0\ntree,0,0,0")
    options = ["--possible", "tree -> sapling", "--impossible", "never.csv", "--draws", 100, "--strict"]
    run("analyse", "--counts", "trees.csv", "--offspring-stage", "sprout", *options, "--seed", 1, "--out", "out")
    rates = written("summary")["mean"]
    assert rates["A[sapling,tree]"] > 0 and rates["A[sprout,sprout]"] == 0
    assert written("checks")["ok"].all()


def test_medians_stand_in_for_means_that_do_not_exist(run, tmp_path):
    (tmp_path / "herd.csv").write_text("from,to,count,offspring\ncalf,adult,6,0\ncalf,dead,4,0\nadult,adult,15,5")
    said = run("analyse", "--counts", "herd.csv", "--seed", 1, "--strict", "--out", "out").stdout
    rows = written("summary").loc[["net_reproductive_rate", "life_expectancy"]]
    assert rows[["mean", "sd"]].isna().all(axis=None) and written("summary").loc["lambda", "mean"] > 1
    assert_allclose(rows["median"], [13.9, 41.9], rtol=0.15)
    assert f"R₀ is {rows['median'].iloc[0]:.1f} (median" in said


def test_sampling_noise_is_not_passed_off_as_variation_between_years(run):
    rows = "kid,teen,3,0 kid,dead,7,0 teen,teen,4,0 teen,elder,3,0 teen,dead,3,0 elder,elder,8,10 elder,dead,2,3"
    year = table("from,to,count,offspring\n" + rows.replace(" ", "\n"))
    pd.concat([year.assign(year=2001 + index) for index in range(20)]).to_csv("years.csv", index=False)
    options = ["--by", "year", "--environments", "--draws", 100, "--seed", 1]
    result = run("analyse", "--counts", "years.csv", *options, "--out", "out")
    assert re.search(r"Not reliable \(sampling noise.*With a random year", result.stdout)
    assert result.stdout.startswith("year 2001: λ")
    assert_allclose(float(re.search(r"the counts give λ (\S+)", result.stderr)[1]), 0.996, atol=0.008)
    with pytest.warns(pdm.PydemogWarning, match="Sampling noise"):
        from_census("years.csv", by="year", draws=50, seed=1).stochastic_growth_rate("year", steps=100)


class Saved:
    """Stands in for a saved fit."""

    def __init__(self, matrix):
        self.matrix, self.diagnostics = matrix._with_answers(None), matrix.diagnostics


def test_fits_with_the_same_random_numbers_are_compared_as_independent(run, monkeypatch):
    a = from_census(site(), draws=1000, seed=1)
    b = ProjectionMatrix(survival=a.survival + np.array([[0, 0], [0, 15 / 400]]), fecundity=a.fecundity)
    monkeypatch.setattr(inputs, "load", {"a.nc": Saved(a), "b.nc": Saved(b)}.get)
    run("analyse", "b.nc", "a.nc", "--reference", "a.nc", "--out", "out")
    ends = written("summary")[["lower", "upper"]]
    assert_allclose(ends.loc["lambda_difference[b]"], [-0.042, 0.103], atol=0.012)
    assert_allclose(ends.loc["lambda_difference[a]"], 0)


def test_a_saved_fit_brings_its_answers(run, monkeypatch):
    doubted = from_census(table(TABLE).rename(columns={"count": "plants"}), draws=50, seed=1)
    monkeypatch.setattr(inputs, "load", lambda path: Saved(doubted))
    assert run("analyse", "fit.nc", "--strict", "--out", "out", status=3).stdout.startswith("Not reliable")
    assert written("diagnostics")["warnings"][0] == doubted.diagnostics().warnings[0]
