"""`pydemog analyse`, from files to its summary, tables and page."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pydemog as pdm
from pydemog.analysis import report
from pydemog.matrices import ProjectionMatrix, from_census
from tests.matrices.awkward import CASES
from tests.matrices.plain import Plain, radius
from tests.matrices.test_counts import TABLE
from tests.tables.forms import MATRIX_FORMS

STAGES = ["NA", "007", "$5 café$"]
U, F = CASES["ordinary"]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing is nearly all of a run's time."""
    monkeypatch.setattr(report, "_figures", lambda found: {})


def save(name, values):
    stages = STAGES[: len(values)]
    pd.DataFrame(values, pd.Index(stages, name="to"), stages).to_csv(name)
    return name


def summary(name="summary"):
    return pd.read_csv(f"out/{name}.csv", index_col=0, keep_default_na=False, na_values=[""])


def parts(survival=U, fecundity=F):
    return "--survival", save("U.csv", survival), "--fecundity", save("F.csv", fecundity)


def test_the_summary_of_a_matrix(run, no_figures):
    assert f"λ is {radius(U + F):.3f}" in run("analyse", save("A.csv", U + F), "--out", "out").stdout
    table, plain = summary(), Plain(U, F)
    assert ",".join([table.index.name, *table]) == "variable,mean,sd,lower,upper,ess_bulk,ess_tail,r_hat,median"
    assert table.drop(columns=["mean", "median"]).isna().all(axis=None)
    expected = {
        "lambda": plain.root,
        "stable_stage[NA]": plain.w[0],
        "reproductive_value[007]": plain.v[1],
        "sensitivity[007,NA]": plain.S[1, 0],
        "elasticity[NA,$5 café$]": plain.S[0, 2] * 0.9 / plain.root,
        "damping_ratio": plain.root / abs(plain.second),
    }
    assert_allclose(table.loc[list(expected), "mean"], list(expected.values()), rtol=1e-12)


@pytest.mark.parametrize("form", MATRIX_FORMS)
def test_every_form_of_a_matrix(form, run, tmp_path, no_figures):
    A = np.array([[0, 1.234, 1250.5], [0.25, 0, 0], [0, 0.5, 0.875]])
    frame = pd.read_csv(save("A.csv", A), dtype=str, keep_default_na=False).replace("0.0", "0")
    run("analyse", MATRIX_FORMS[form](frame, tmp_path), "--out", "out")
    assert_allclose(summary().loc[["lambda", "A[007,NA]"], "mean"], [radius(A), 0.25])


@pytest.mark.parametrize("case", CASES)
def test_awkward_cases_get_a_whole_report(case, run, tmp_path):
    size = len(CASES[case][0])
    asked = ["--initial", ",".join(["9"] * size), "--threshold", 2, "--target", 1]
    said = run("analyse", *parts(*CASES[case]), *asked, "--out", "out").stderr
    warnings = [line for line in said.splitlines() if line.startswith("warning")]
    assert all(" undefined" in line or " infinite" in line for line in warnings)
    assert len({re.split(" (?:is|are) ", line, maxsplit=1)[1] for line in warnings}) == len(warnings)
    values = summary()["mean"]
    assert_allclose(values["lambda"], radius(sum(CASES[case])), atol=1e-12)
    assert bool(warnings) == values.drop("period").isna().any()
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "could not be drawn" not in page and page.count("<img") >= 3


def test_counts_give_the_posterior_of_the_library(run, tmp_path):
    (tmp_path / "census.csv").write_text(TABLE)
    options = ["--initial", "adult=20", "--demographic", "--threshold", 0, "--steps", 5, "--target", 1.1]
    result = run("analyse", "--counts", "census.csv", "--draws", 200, "--seed", 3, *options, "--out", "out")
    growth = from_census("census.csv", draws=200, seed=3).growth_rate()
    expected = [growth.mean(), *np.quantile(growth, [0.025, 0.975])]
    assert_allclose(summary().loc["lambda", ["mean", "lower", "upper"]], expected)
    assert_allclose(summary().loc["growth_probability", "mean"], (growth > 1).mean())
    assert summary("projection")["mean"][0] == 20 and len(summary("quasi_extinction")) == 6
    assert 0 < summary("change_needed").loc["survival of adult", "attainable"] < 1
    assert 'offspring (60 in all) enter "seedling"' in result.stderr and "warning" not in result.stderr


def test_several_matrices_as_environments_and_against_a_reference(run):
    files = save("wet.csv", U + 1.2 * F), save("dry.csv", U + 0.8 * F)
    result = run("analyse", *files, "--environments", "--reference", "dry.csv", "--seed", 1, "--out", "out")
    values = summary()["mean"]
    years = ProjectionMatrix.concat([U + 1.2 * F, U + 0.8 * F], "year")
    assert_allclose(values["stochastic_lambda"], years.stochastic_growth_rate("year", seed=1))
    assert_allclose(values["lambda_difference[wet]"], radius(U + 1.2 * F) - radius(U + 0.8 * F))
    assert_allclose(values.filter(regex=r"^contribution\[wet").sum(), values["lambda_difference[wet]"], rtol=0.01)
    assert "could not be drawn" not in result.stderr


def test_a_saved_fit(run, tmp_path, no_figures):
    surveys = pdm.dataset("pea_aphids")
    surveys = surveys[surveys.iloc[:, 0] == surveys.iloc[0, 0]].iloc[:5, 1:]
    fit = pdm.stage_frequency.fit(surveys, seed=1, engine="embedded")
    (tmp_path / "fit").mkdir()
    fit.save(tmp_path / "fit/fit.nc")
    run("analyse", "fit/fit.nc", "--out", "out")
    assert_allclose(summary().loc["lambda"], fit.summary().loc["lambda"], rtol=1e-6)
    assert summary().loc["net_reproductive_rate", "lower"] > 1
    assert "holds a fit" in run("analyse", "fit", "--out", "fit", status=2).stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("to,a,b\na,0,2\nb,,0.5", 'line 3, column "a" (row "b"): the value is missing'),
        ("to,a,b\na,0,2\nb,-1,0.5", 'line 3, column "a" (row "b"): -1 is negative'),
        ("to,a,b\na,0,two\nb,1,0.5", 'line 2, column "b" (row "a"): "two" is not a number'),
        ("0,1,2\n1,0,0", "not square"),
    ],
)
def test_bad_cells_are_named(content, message, run, tmp_path):
    (tmp_path / "A.csv").write_text(content)
    assert message in run("analyse", "A.csv", "--out", "out", status=2).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Give a matrix"),
        ("--survival A.csv", "both --survival and --fecundity"),
        ("A.csv --threshold 3", "goes with --initial"),
        ("A.csv --by year", "goes with --counts"),
        ("A.csv --initial 1,x,3", "numbers in order"),
        ("A.csv --initial 1,2", "2 numbers for 3 stages"),
        ("A.csv --initial 1,2,3 --steps 1000000000", "limit"),
        ("A.csv --initial 1,2,3 --demographic", "--survival"),
        ("A.csv --environments", "several matrices"),
        ("A.csv --target -1", "above 0"),
        ("A.csv --survival A.csv --fecundity A.csv", "the parts add up to"),
        ("missing.csv", "missing.csv"),
        ("missing.nc", "missing.nc"),
    ],
)
def test_options_that_cannot_work_are_refused(arguments, message, run):
    save("A.csv", U + F)
    assert message in run("analyse", *arguments.split(), "--out", "out", status=2).stderr


CYCLE = """stages = ["young", "old"]
moves = {"young -> old" = "s", "old -> old" = 0.5}
births = {"old => young" = "seeds * s"}
rates = {s = {mean = 0.4, se = 0.04}, seeds = {lower = 2, upper = 4}}
"""


def test_published_rates(run, no_figures, tmp_path):
    (tmp_path / "cycle.toml").write_text(CYCLE)
    said = run("analyse", "cycle.toml", "--draws", 200, "--seed", 1, "--strict", "--out", "out").stdout
    assert '"s" has the largest elasticity' in said
    table = summary()["mean"]
    assert_allclose(table["rate_elasticity[s]"], 2 * table["rate_elasticity[seeds]"])
    assert_allclose(ProjectionMatrix.load("out/matrix.nc").growth_rate().mean(), table["lambda"])


def test_a_census_is_saved_and_serves_as_a_reference(run, no_figures):
    first = pd.DataFrame(
        {
            "from": ["s", "s", "a", "a"],
            "to": ["a", "dead", "a", "dead"],
            "count": [31, 69, 36, 8],
            "offspring": [0, 0, 54, 6],
        }
    )
    first.to_csv("first.csv", index=False)
    first.assign(count=[40, 60, 36, 8]).to_csv("second.csv", index=False)
    run("analyse", "--counts", "first.csv", "--draws", 400, "--seed", 1, "--out", "first")
    saved, expected = ProjectionMatrix.load("first/matrix.nc"), from_census("first.csv", draws=400, seed=1)
    assert saved.A.equals(expected.A) and saved.diagnostics().checks.equals(expected.diagnostics().checks)
    difference = from_census("second.csv", draws=400, seed=1).growth_rate() - expected.growth_rate()
    for reference in ("first.csv", "first"):
        options = ["--reference", reference, "--interactions", 2, "--draws", 400, "--seed", 1]
        run("analyse", "--counts", "second.csv", *options, "--out", "out")
        table = summary()["mean"]
        assert_allclose([table["lambda_difference"], table.filter(like="exact_contribution").sum()], difference.mean())

    # Chains of another length, as a fit has.
    chains = expected.A.values.reshape(2, 200, 2, 2)[:, :150]
    ProjectionMatrix(chains, stages=expected.stages).save("chains.nc")
    run("analyse", "chains.nc", "--reference", "second.csv", "--seed", 1, "--out", "out")
    assert_allclose(summary().loc["lambda_difference", "mean"], -difference.mean(), atol=0.02)


def test_start_collapse_and_markov(run, no_figures):
    run("analyse", *parts(), "--start", "007", "--out", "out")
    assert_allclose(summary().loc["life_expectancy", "mean"], np.linalg.inv(np.eye(3) - U)[:, 1].sum())
    run("analyse", *parts(), "--collapse", "young=NA,007", "--out", "out")
    table, plain = summary()["mean"], Plain(U, F)
    assert_allclose(table[["lambda", "stable_stage[young]"]], [plain.root, plain.w[:2].sum()])
    pd.DataFrame([[0, 1], [1, 0]], *[["wet", "dry"]] * 2).to_csv("chain.csv")
    years = save("wet.csv", U + 3 * F), save("dry.csv", U / 2 + F)
    run("analyse", *years, "--environments", "--markov", "chain.csv", "--out", "out")
    assert_allclose(summary().loc["stochastic_lambda", "mean"], radius((U + 3 * F) @ (U / 2 + F)) ** 0.5)


def test_parts_as_r_writes_them_from_compadre(run, no_figures, tmp_path):
    rows = {"U": '"1",0.1,0\n"2",0.3,0.8', "F": '"1",0,1.5\n"2",0,0', "C": '"1",NA,NA\n"2",NA,NA'}
    for part, text in rows.items():
        (tmp_path / f"{part}.csv").write_text(f'"","{part}1","{part}2"\n{text}\n')
    run("analyse", "--survival", "U.csv", "--fecundity", "F.csv", "--clonal", "C.csv", "--out", "out")
    assert_allclose(summary().loc["lambda", "mean"], (0.9 + 2.29**0.5) / 2)
    refused = run("analyse", "--survival", "U.csv", "--fecundity", "C.csv", "--out", "out", status=2)
    assert "unknown is not 0" in refused.stderr


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_total_that_overflows_is_called_too_large(run):
    result = run("analyse", save("A.csv", 50 * (U + F)), "--initial", "1,1,1", "--steps", 300, "--out", "out")
    assert "too large to compute" in result.stdout and "overflow" not in result.stderr
