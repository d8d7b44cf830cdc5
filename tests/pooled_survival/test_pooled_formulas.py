"""Random terms in --covariates."""

import numpy as np
import pytest
from scipy import special

import pydemog as pdm
from pydemog import InputError
from pydemog import pooled_survival as pooled

pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")  # about the short runs


def fit(table, **options):
    return pooled.fit(
        table, **{"pooling": "logit", "seed": 1, "engine": "embedded", "chains": 1, "draws": 20} | options
    )


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("shade + (1|site) + (1|year) + (1|site:year)", {"covariates": "shade"}),
        ("(1|site/year)", {}),
        ("shade + (1|plot)", {"covariates": "shade", "plot": "plot"}),
        ("(1|site/plot)", {"plot": "plot"}),
    ],
)
def test_a_random_term_gives_the_fit_of_its_option(plots, formula, same):
    assert fit(plots, covariates=formula).posterior.equals(fit(plots, **same).posterior)


def test_a_wide_sheet_takes_random_terms(plots):
    sheet = plots.pivot(index=["site", "plot"], columns="year", values=["trials", "successes"])
    sheet.columns = [f"{role}_{year}" for role, year in sheet.columns]
    found = fit(sheet.reset_index(), covariates="(1|year) + (1|plot)")
    assert found.posterior.sizes["plot_level"] == 15


def test_a_random_term_makes_the_groups_of_a_table_without_any(plots):
    table = plots.rename(columns={"site": "tank"})[["tank", "trials", "successes"]]
    assert fit(table, covariates="(1|tank)").posterior.equals(fit(table, group="tank").posterior)


def test_an_observer_has_one_effect_at_every_site(tmp_path):
    rng = np.random.default_rng(1)
    table = pooled.simulate(sites=6, years=4, plots=6, seed=1).assign(trials=60, observer=rng.integers(8, size=144))
    bias = rng.normal(0, 0.7, 8)
    table["successes"] = rng.binomial(
        60, special.expit(special.logit(table["true_survival"]) + bias[table["observer"]])
    )
    found = fit(table, covariates="(1|observer)", chains=2, draws=300)
    effects = found.posterior["plot_effect"].mean(["chain", "draw"]).to_series()
    assert list(effects.index) == list("01234567")
    assert (effects - effects.mean()).tolist() == pytest.approx(bias - bias.mean(), abs=0.2)
    assert found.diagnostics().model_ok
    assert any("write (1 | site:observer)" in note for note in found.notes)
    found.save(tmp_path / "fit.nc")
    assert "by observer" in " ".join(pdm.load(tmp_path / "fit.nc").findings())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": "(1|plot) + (1|shade)"}, r"room for one random term, not for \(1 \| plot\) and \(1 \| shade\)"),
        ({"covariates": "(1|shade)", "plot": "plot"}, "and --plot"),
        ({"covariates": "(1|plot)", "plot_effects": True}, "Leave one out"),
        ({"covariates": "(shade|site)"}, "Slopes can't vary"),
        ({"covariates": "(1|pilot)"}, 'Did you mean "plot"'),
        ({"covariates": "(1|trials)"}, "holds counts"),
        ({"covariates": "(1|same)"}, "only one label"),
        ({"covariates": "1"}, "at least one column"),
    ],
)
def test_what_the_model_cant_express_is_refused(plots, options, message):
    with pytest.raises(InputError, match=message):
        fit(plots.assign(same="a"), **options)
