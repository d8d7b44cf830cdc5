"""Each program against a plain density in the model's own parameters, with a numerical Jacobian."""

import numpy as np
import pytest
from scipy import special, stats

from pydemog import pooled_survival as pooled
from pydemog.engines import LogDensity
from pydemog.inference.climb import climb
from pydemog.results.exchange import Exported, Exporter


def program(table, **options):
    with pytest.raises(Exported) as stop:
        pooled.fit(table, engine=Exporter(), seed=1, chains=1, **options)
    (job,) = stop.value.batch
    return LogDensity(job.program, job.data)


def slopes(function, point, step=1e-5):
    return np.array([function(point + h) - function(point - h) for h in step * np.eye(len(point))]) / (2 * step)


def check(density, natural, plain):
    """`natural` lists the model's parameters from Stan's output, and `plain` is their log density."""
    gaps = []
    for point in np.random.default_rng(1).normal(0.2, 0.8, (3, density.size)):
        jacobian = slopes(lambda at: np.hstack(natural(density.evaluate(at))), point)
        value, gradient = density(point)
        gaps.append(value - plain(*natural(density.evaluate(point))) - np.linalg.slogdet(jacobian)[1])
        assert gradient == pytest.approx(slopes(lambda at: density(at)[0], point), rel=1e-5, abs=1e-5)
    assert np.ptp(gaps) < 1e-5


def totals(plots):
    return plots.groupby(["site", "year"], as_index=False)[["trials", "successes"]].sum()


def shapes(mode, concentration):
    return mode * (concentration - 2) + 1, (1 - mode) * (concentration - 2) + 1


PRIORS = [
    ({"mode": (2, 3)}, stats.beta(2, 3), stats.lognorm(2.5, scale=20)),
    ("paper", stats.beta(1, 1), stats.gamma(0.01, scale=100)),
]


@pytest.mark.parametrize(("priors", "on_mode", "on_concentration"), PRIORS)
def test_beta(plots, priors, on_mode, on_concentration):
    groups = totals(plots)

    def plain(mode, concentration):
        likelihood = stats.betabinom.logpmf(groups["successes"], groups["trials"], *shapes(mode, concentration))
        return likelihood.sum() + on_mode.logpdf(mode) + on_concentration.logpdf(concentration - 2)

    check(program(plots, priors=priors), lambda out: (out["mode"], out["concentration"]), plain)


@pytest.mark.parametrize(("priors", "on_mode", "on_concentration"), PRIORS)
def test_nested(plots, priors, on_mode, on_concentration):
    groups = totals(plots)

    def natural(out):
        return out["mode"], out["concentration"], out["year_concentration"], special.expit(out["site_log_odds"])

    def plain(mode, concentration, within, means):
        mean = means[groups["site"].factorize()[0]]
        return (
            stats.betabinom.logpmf(groups["successes"], groups["trials"], within * mean, within * (1 - mean)).sum()
            + stats.beta.logpdf(means, *shapes(mode, concentration)).sum()
            + on_mode.logpdf(mode)
            + on_concentration.logpdf([concentration - 2, within]).sum()
        )

    check(program(plots, pooling="nested", priors=priors), natural, plain)


@pytest.mark.parametrize(
    "options",
    [{}, {"group": "site"}, {"covariates": "shade", "plot": "plot"}, {"group": "site", "plot_effects": True}],
)
def test_log_odds(plots, options):
    rows = plots[plots["site"].isin(["S1", "S2", "S3"]) & (plots["year"] < 2004)]
    crossed, seen = "group" not in options, (rows["trials"] > 0).to_numpy()
    site, year = rows["site"].factorize(sort=True)[0], rows["year"].factorize(sort=True)[0] * crossed
    cell, cells = site + 3 * year, np.arange(9 if crossed else 3)
    x = stats.zscore(rows[["shade"] if "covariates" in options else []].to_numpy(float))
    cell_x = np.array([x[cell == c].sum(axis=0) / max((cell == c).sum(), 1) for c in cells])
    plot = rows[seen].groupby(["site", "plot"]).ngroup().to_numpy() if "plot" in options else np.arange(seen.sum())

    def natural(out):
        slope, plots = out.get("coefficient", np.zeros(0)), out.get("plot_effect", np.zeros(0))
        main = out["site_effect"][cells % 3] + out["year_effect"][cells // 3]
        own = out["log_odds"] - out["intercept"] - main - cell_x @ slope
        sites, years = (out[name] if crossed else np.zeros(0) for name in ("site_effect", "year_effect"))
        return out["effect_sd"], out["intercept"], slope, own, sites, years, plots

    def plain(sds, intercept, slope, own, sites, years, plots):
        eta = (intercept + x @ slope + own[cell] + (sites[site] + years[year] if crossed else 0))[seen]
        eta = eta + (plots[plot] if len(plots) else 0)
        effects = [values for values in (own, sites, years, plots) if len(values)]
        return (
            stats.binom.logpmf(rows["successes"][seen], rows["trials"][seen], special.expit(eta)).sum()
            + sum(stats.norm.logpdf(values, 0, sd).sum() for values, sd in zip(effects, sds, strict=True))
            + stats.halfnorm.logpdf(sds, scale=0.8).sum()
            + stats.norm.logpdf(intercept, -1, 2)
            + stats.norm.logpdf(slope, 0, 0.5).sum()
        )

    priors = {"intercept": (-1, 2), "effect_scale": 0.8, "coefficient_sd": 0.5}
    check(program(rows, pooling="logit", priors=priors, **options), natural, plain)


def test_rounding_makes_no_false_mode_at_huge_concentrations():
    density = program(pooled.simulate(trials=1e5, sites=5, years=4, seed=2))
    best = density(climb(density, np.array([-0.5, 2.0])))[0]
    assert all(density(np.array([-0.5, raw]))[0] < best - 1000 for raw in (20, 45, 60, 200))
