import io

import numpy as np
import pandas as pd
import pytest

import pydemog as pdm
from pydemog import InputError, PydemogWarning
from pydemog import pooled_survival as pooled

UNTIDY = """site,year,plot,trials,successes
A,2001,1,10,4
A,2001,2,2,5
A,2001,3,,3
A,2001,4,0,1
A,2001,5,6,
B,2001,1,1,3
B,2001,2,1,0
"""


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def exact(table, **options):
    return pooled.fit(table, **{"pooling": "group", "seed": 1} | options)


@pytest.mark.parametrize(
    ("excess", "trials", "successes", "words"),
    [("raise", 16, 10, "raised"), ("cap", 12, 6, "lowered"), ("drop", 10, 4, "dropped")],
)
def test_excess_is_mended_and_counted(excess, trials, successes, words):
    with pytest.warns(PydemogWarning, match="may be swapped"):
        fit = exact(frame(UNTIDY), excess=excess)
    row = fit.survival.loc["A", "2001"]
    assert (row["trials"], row["successes"]) == (trials, successes)
    assert row["mean"] == pytest.approx((successes + 1) / (trials + 2))
    assert row["mle"] == pytest.approx(9 / 12)
    assert any(note.startswith("3 of 7 plots have more successes") and words in note for note in fit.notes)
    assert any(note.startswith("2 of 7 plots have a missing count") for note in fit.notes)


def test_excess_can_be_an_error():
    with pytest.raises(InputError, match=r'(?s)line 3, column "successes": 5 is more than the 2 trials.*3 of 7'):
        exact(frame(UNTIDY), excess="error")


def test_direct_estimates_follow_the_appendix():
    with pytest.warns(PydemogWarning, match="may be swapped"):
        table = pooled.estimates(frame(UNTIDY))
    trials, successes = np.array([10, 2, 0, 6]), np.array([4, 5, 3, 1])
    expected = {
        "mle_plots": 2,
        "mle": 9 / 12,
        "mean_trials": trials.mean(),
        "mean_trials_se": trials.std(ddof=1) / 2,
        "mean_successes_se": successes.std(ddof=1) / 2,
        "plot_means": successes.mean() / trials.mean(),
    }
    assert table.loc["A", "2001"][list(expected)].to_dict() == pytest.approx(expected)
    assert table.loc["B", "2001"][["mle", "plot_means"]].tolist() == [1, 1.5]


def test_the_ratios_error_is_the_ratio_estimators(plots):
    rows = plots[plots["site"] == "S3"]
    ratio = rows["successes"].sum() / rows["trials"].sum()
    error = (rows["successes"] - ratio * rows["trials"]).sem() / rows["trials"].mean()
    assert pooled.estimates(plots, group="site").loc["S3", "plot_means_se"] == pytest.approx(error)
    assert pooled.estimates(plots).loc["S1", "2001"][["mle", "plot_means", "plot_means_se"]].isna().all()


@pytest.mark.parametrize(
    ("trials", "successes"),
    [("seedlingNumber", "fruitplNumber"), ("Seeds sown", "No. seedlings"), ("n", "alive"), ("seedlings", "successes")],
)
def test_life_stages_settle_the_roles_in_any_order(plots, trials, successes):
    renamed = plots.rename(columns={"trials": trials, "successes": successes}).iloc[:, ::-1]
    pd.testing.assert_frame_equal(pooled.estimates(renamed), pooled.estimates(plots))


def test_three_stages_need_a_choice(plots):
    table = plots.rename(columns={"trials": "seedlings", "successes": "fruiting"}).assign(seeds=500)
    with pytest.raises(InputError, match=r"could each be a count.*--column trials="):
        pooled.estimates(table)
    chosen = pooled.estimates(table, columns={"trials": "seedlings", "successes": "fruiting"})
    pd.testing.assert_frame_equal(chosen, pooled.estimates(plots))


def wide(plots, trials, successes):
    sheet = plots.pivot(index=["site", "plot"], columns="year", values=["trials", "successes"])
    sheet.columns = [(trials if role == "trials" else successes).format(year) for role, year in sheet.columns]
    return sheet.reset_index()


@pytest.mark.parametrize(
    ("trials", "successes", "columns"),
    [
        ("trials_{}", "successes_{}", None),
        ("{} seedlings", "{} Fruiting", None),
        ("X{}.sown", "X{}.germinated", None),
        ("seedling#_1/{}", "fruitpl#-6/{}", None),
        ("seedlings ({})", "survivors ({})", None),
        ("spring{}", "autumn{}", {"trials": "spring", "successes": "autumn"}),
    ],
)
def test_a_wide_sheet_gives_the_long_tables_fit(plots, trials, successes, columns):
    fit = exact(wide(plots, trials, successes), columns=columns, group="site,year")
    pd.testing.assert_frame_equal(fit.summary(), exact(plots).summary())


def test_the_appendixs_own_headers():
    sheet = frame(
        "easting,site,transect,position,seedling#_1/06,flow#_6/06,fruit#_6/06,seedling#_1/10,fruitpl#-6/10,"
        "fruit/pl-6.10,fruitpl#>sdl_10,Notes\n1,BG,I,1,8,3,2,5,1,2.5,0,\n2,BG,I,2,2,1,1,5,3,1.5,0,wet\n"
    )
    table = pooled.estimates(sheet, columns={"trials": "seedling", "successes": "fruit"})
    assert table["mle"].to_dict() == {("BG", "06"): 0.3, ("BG", "10"): 0.4}


def test_a_year_above_each_pair_of_columns(tmp_path):
    file = tmp_path / "sheet.csv"
    file.write_text(",,2006,,2007,\nsite,plot,seedlings,fruiting,seedlings,fruiting\nA,1,10,2,5,4\nA,2,10,4,5,1\n")
    assert pooled.estimates(file)["mle"].to_dict() == {("A", "2006"): 0.3, ("A", "2007"): 0.5}
    file.write_text(file.read_text().partition("\n")[2])
    with pytest.raises(InputError, match="more than one column"):
        pooled.estimates(file)


def test_faults_of_a_wide_sheet(plots):
    sheet = wide(plots, "trials_{}", "successes_{}")
    with pytest.raises(InputError, match='"trials_2003" has no column of successes for 2003'):
        exact(sheet.drop(columns="successes_2003"))
    with pytest.raises(InputError, match="--column trials=spring --column successes=autumn"):
        exact(wide(plots, "spring{}", "autumn{}"))
    sheet.loc[1, "trials_2004"] = -3
    with pytest.raises(InputError, match=r'line 3, column "trials_2004": -3.* is not a count'):
        exact(sheet)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pooling": "partial"}, "Use one of complete"),
        ({"excess": "keep"}, "Use one of raise"),
        ({"group": "stie"}, 'Did you mean "site"'),
        ({"group": "site,Site"}, "Name each column once"),
        ({"group": "trials"}, "holds counts"),
        ({"covariates": "shade"}, "Add --pooling logit"),
        ({"pooling": "logit", "covariates": "0 + shade"}, "keep the intercept"),
        ({"pooling": "logit", "group": "site,year,plot"}, "one or two grouping columns"),
        ({"pooling": "nested", "group": "site"}, "two grouping columns"),
        ({"priors": {"mode": [0, 1]}}, "above 0"),
        ({"compare": "site"}, "Use one of plot, group"),
    ],
)
def test_bad_options(plots, options, message):
    with pytest.raises(InputError, match=message):
        pooled.fit(plots, **options)


def test_tables_with_too_little_in_them(plots):
    with pytest.raises(InputError, match="nothing to fit"):
        exact(plots.assign(trials=0, successes=0))
    with pytest.raises(InputError, match="--group site,year, or use --pooling complete"):
        pooled.fit(plots[["trials", "successes"]])
    with pytest.raises(InputError, match="nothing to pool"):
        pooled.fit(plots[plots["site"] == "S3"], group="site")
    with pytest.raises(InputError, match="more than the limit"):
        exact(plots.assign(trials=10**9))


def test_labels_stay_as_typed_and_apart(tmp_path):
    table = frame('site,year,trials,successes\nNA,007,5,1\n"a,b",c,5,2\na,"b,c",5,3\n$x$,007,5,4\n')
    fit = exact(table)
    assert fit.summary().loc["survival[NA,007]", "mean"] == pytest.approx(2 / 7)
    assert fit.summary().index.is_unique
    assert fit.survival.loc[("a,b", "c"), "successes"] == 2
    pdm.write_results(fit, tmp_path)
    assert "$x$" in (tmp_path / "survival.csv").read_text()


def test_a_row_entered_twice_gets_a_warning(plots):
    with pytest.warns(PydemogWarning, match="entered twice"):
        exact(pd.concat([plots, plots.nlargest(1, "trials")]))


@pytest.mark.parametrize("options", [{"pooling": "none"}, {"pooling": "logit", "covariates": "shade", "plot": "plot"}])
@pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")  # about the short run
def test_row_order_changes_nothing(plots, options):
    first, second = (exact(t, draws=20, warmup=20, **options) for t in (plots, plots.sample(frac=1, random_state=1)))
    assert first.posterior.equals(second.posterior)
