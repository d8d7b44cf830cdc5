import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pydemog.engines import LogDensity
from pydemog.inference.modes import find_modes, scatter
from pydemog.models.clonal_plant import simulate
from pydemog.models.clonal_plant.likelihood import latent, residuals
from pydemog.models.clonal_plant.likelihood.model import Model
from pydemog.models.clonal_plant.planning.runs import plan_ramets
from pydemog.models.clonal_plant.posterior.variables import rates_of
from pydemog.models.clonal_plant.priors import PRESETS
from pydemog.models.clonal_plant.reading.study import read_study
from pydemog.models.clonal_plant.stan_data import FATES_PROGRAM, PROGRAM, fates_data, ramets_data
from studies.clonal_plant import clean_study
from tests.clonal_plant import plain

TINY = """site,year,size,size_next,fate,heads,sprouted,attempts,successes
A,1,9,12,alive,,0,,
A,1,20,,flowered,7,1,,
A,1,4,,dead,,0,,
A,1,5,,dead,,0,,
A,2,12,8,alive,,0,,
A,2,15,,flowered,1,0,,
A,2,3,,dead,,0,,
A,3,8,6,alive,,1,,
A,3,6,,dead,,1,,
A,3,7,,dead,,1,,
A,3,25,,flowered,12,0,,
A,4,6,9,alive,,0,,
A,5,11,,flowered,3,1,,
A,6,5,,dead,,0,,
B,1,7,7.5,alive,,0,3,
B,1,14,,flowered,4,1,,2
B,1,,5,alive,,1,,
B,1,18,,flowered,,0,2,1
B,1,6,,,,0,,
B,2,7.5,11,alive,,1,,
B,2,16,,flowered,2,0,,1
B,3,11,10,alive,,0,2,
B,3,9,,dead,,0,1,
B,4,10,,flowered,2,0,,
B,4,4,,alive,,0,,
"""
# In turn: an ordinary total, none, as many as the flags, three lone ramets, some counts known, flags but no total,
# every known attempt a success, and a last year.
TINY_TOTALS = {
    "site": list("AAAAAABBB"),
    "year": [1, 2, 3, 4, 5, 6, 1, 2, 3],
    "new_ramets": [3, 0, 3, 6, 1, 0, 6, None, 3],
}

# Stand-ins are used where the cost on growth is surely moderate, as a large study shows it to be.
KNOWN_COST = replace(PRESETS["default"], growth_cost=(-0.05, 0.02))


def tiny_model(priors="default", **options):
    return Model(
        read_study(pd.read_csv(io.StringIO(TINY)), pd.DataFrame(TINY_TOTALS)).study, PRESETS[priors], **options
    )


def by_site(model, values):
    """Stan's variables as the plain likelihood takes them."""

    def of(site):
        index = model.study.sites.index(site)
        own = {name: value.flat[index % value.size] for name, value in values.items() if value.size}
        return own | {"detection": dict(zip(model.coords["fate"], values.get("detection", []), strict=True))}

    return of


def oracle(model, values, method):
    options = {"theta": model.attempts, "heads": model.heads, "flags": model.flags}
    return plain.log_likelihood(model.study.ramets, model.study.site_years, by_site(model, values), method, **options)


def planned(model, chains=2):
    """The plan, its density, and a point near the mode for each chain."""
    rng = np.random.default_rng(1)
    plan = plan_ramets(model, "test", "", rng)
    density = LogDensity(plan.run.program, plan.run.data)
    mode = find_modes(density, plan.run.starts)[0]
    return plan, density, [scatter(density, mode, rng) for _ in range(chains)]


def as_rates(model, values):
    return rates_of(model, {name: value[None] for name, value in values.items()})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"attempts": 5.0},
        {"heads": "truncated", "slopes": "site"},
        {"flags": "detection", "attempts": 2.0},
        {"heads": "negative-binomial"},
        {"heads": "negative-binomial", "slopes": "site", "flags": "detection", "attempts": 2.0},
    ],
    ids=str,
)
def test_tiny_site_years_match_enumeration(options):
    model = tiny_model(**options)
    _, density, points = planned(model)
    for point in points:
        values = density.evaluate(point)
        expected = oracle(model, values, plain.by_enumeration)
        np.testing.assert_allclose(values["log_lik"], expected, rtol=0, atol=1e-6)
        in_numpy = latent.log_likelihood(model, as_rates(model, values), 45)[0]
        np.testing.assert_allclose(in_numpy, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "crowding"),
    [
        ({}, -5.5),
        ({"attempts": 5.0, "slopes": "site"}, -3.0),
        ({"flags": "detection", "heads": "truncated"}, -5.5),
        ({"heads": "negative-binomial"}, -5.5),
    ],
    ids=str,
)
def test_large_site_years_match_convolution(options, crowding):
    parameters = {"crowding": crowding, "heads_cost": 0.2, "growth_cost": -0.05}
    made = {name: options[name] for name in ("attempts", "heads") if name in options}
    ramets, totals = simulate(sites=2, years=3, initial=130, parameters=parameters, seed=2, **made)
    # Large site-years with no new ramet, and with no more than the flags.
    ramets.loc[(ramets["site"] == 1) & (ramets["year"] == 1), "sprouted"] = 0
    totals.loc[:1, "new_ramets"] = [0, ramets.query("site == 1 and year == 2")["sprouted"].sum()]
    model = Model(read_study(ramets, totals).study, KNOWN_COST, **options)
    plan, density, points = planned(model, chains=1)
    assert plan.run.data["R"] < len(model.records.times), "no stand-ins were used"
    assert (2 * plan.accuracy.nodes < plan.accuracy.points)[2], "every node was used"
    values = density.evaluate(points[0])
    np.testing.assert_allclose(values["log_lik"], oracle(model, values, plain.by_convolution), rtol=0, atol=1e-6)


def log_prior(model, density, point):
    """The prior on the model's own parameters, with a numerical Jacobian from Stan's scale."""
    names = ["growth_intercept", "growth_slope", "growth_variance", "growth_cost", "heads_intercept", "heads_slope"]
    names += ["heads_cost", "crowding", "detection"] + ["heads_dispersion"] * model.overdispersed
    priors, values = model.priors, density.evaluate(point)

    def flat(at):
        found = density.evaluate(at)
        return np.concatenate([found[name].ravel() for name in names])

    jacobian = [(flat(point + step) - flat(point - step)) / 2e-5 for step in 1e-5 * np.eye(len(point))]
    values["growth_intercept"] -= priors.relative * model.study.centres
    values["crowding"] += priors.relative * np.log(25 / 10)
    normal = set(names) - {"growth_variance", "detection", "heads_dispersion"}
    total = sum(stats.norm.logpdf(values[name], *getattr(priors, name)).sum() for name in normal)
    total += stats.halfnorm.logpdf(values.get("heads_dispersion", []), scale=priors.heads_dispersion).sum()
    total += stats.invgamma.logpdf(
        values["growth_variance"][0], priors.growth_variance[0], 0, priors.growth_variance[1]
    )
    return total + stats.beta.logpdf(values["detection"], *priors.detection).sum() + np.linalg.slogdet(jacobian)[1]


@pytest.mark.parametrize(
    ("priors", "heads"), [("default", "shifted"), ("paper", "shifted"), ("default", "negative-binomial")]
)
def test_the_density_is_likelihood_times_prior_and_has_its_gradient(priors, heads):
    model = tiny_model(priors, flags="detection", attempts=2.0, heads=heads)
    model = replace(model, priors=replace(model.priors, detection=(2, 3), heads_dispersion=0.7))
    _, density, points = planned(model)
    gaps = [density(p)[0] - density.evaluate(p)["log_lik"].sum() - log_prior(model, density, p) for p in points]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)
    slopes = [(density(points[0] + h)[0] - density(points[0] - h)[0]) / 2e-6 for h in 1e-6 * np.eye(density.size)]
    np.testing.assert_allclose(density(points[0])[1], slopes, rtol=1e-5, atol=1e-5)


def test_negative_binomial_heads_become_poisson_as_their_dispersion_vanishes():
    model = tiny_model(heads="negative-binomial")
    _, density, points = planned(model, chains=1)
    values = density.evaluate(density.unconstrain(density.constrain(points[0]) | {"heads_scatter": np.array(1e-7)}))
    expected = oracle(tiny_model(), values, plain.by_convolution)
    np.testing.assert_allclose(values["log_lik"], expected, rtol=0, atol=1e-6)
    np.testing.assert_allclose(
        latent.log_likelihood(model, as_rates(model, values), 45)[0], expected, rtol=0, atol=1e-6
    )


def test_stand_ins_keep_the_gradient():
    model = Model(read_study(*simulate(sites=1, years=3, initial=150, seed=3)).study, KNOWN_COST)
    plan, density, points = planned(model, chains=1)
    every = LogDensity(PROGRAM, ramets_data(model, replace(plan.accuracy, stand_ins=0 * plan.accuracy.stand_ins)))
    assert plan.accuracy.stand_ins.any()
    np.testing.assert_allclose(density(points[0])[1], every(points[0])[1], atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_stand_ins_hold_where_a_small_study_allows_a_large_cost(seed):
    # In this study, stand-ins that suit only the posterior's bulk give a false peak of infinite density.
    tables, _ = clean_study(np.random.default_rng([1, 2]))
    model = Model(read_study(*tables).study, PRESETS["default"])
    plan = plan_ramets(model, "test", "", np.random.default_rng(seed))
    density = LogDensity(PROGRAM, plan.run.data)
    every = LogDensity(PROGRAM, ramets_data(model, replace(plan.accuracy, stand_ins=0 * plan.accuracy.stand_ins)))
    point = density.unconstrain(plan.run.starts[0] | {"correlation": [-0.95]})
    assert density(point)[0] == pytest.approx(every(point)[0], abs=0.01)


@pytest.mark.parametrize(("priors", "slopes"), [("default", "site"), ("paper", "shared")])
def test_the_fates_density(priors, slopes):
    model = tiny_model(priors, slopes=slopes)
    density, study = LogDensity(FATES_PROGRAM, fates_data(model)), model.study
    site, size = study.site[study.fated], study.size[study.fated]
    gaps = []
    for point in np.random.default_rng(1).normal(size=(3, density.size)):
        values = density.constrain(point)
        levels = np.stack([values["death_intercept"], values["flowering_intercept"]])
        gradients = np.stack([values["death_slope"], values["flowering_slope"]])
        odds = levels[:, site] + gradients[:, site % gradients.shape[1]] * size
        expected = plain.log_fates(study.fate[study.fated], *odds).sum()
        expected += stats.norm.logpdf(gradients, *model.priors.fate_slope).sum()
        if priors == "paper":
            # A uniform density on the hazards, times the Jacobian from their log odds.
            expected += plain.log_fates(np.arange(3), *levels[:, [0, 0, 0]]).sum()
            levels = levels[:, 1] - levels[:, 0]
        gaps.append(density(point)[0] - expected - stats.norm.logpdf(levels, *model.priors.fate_intercept).sum())
    assert np.ptp(gaps) < 1e-10


@pytest.mark.parametrize("flags", ["conditioned", "detection"])
def test_recovered_counts_match_enumeration(flags):
    model = tiny_model(flags=flags)
    _, density, points = planned(model)
    study, values, count = model.study, density.evaluate(points[0]), np.arange(26)
    expected = []
    for tables, total in plain.site_years(study.ramets, study.site_years, by_site(model, values), flags=flags, most=25):
        made = np.array([table.sum(axis=0) for table in tables])
        if np.isfinite(total):
            made = np.zeros_like(made)
            for counts, chance in plain.enumerated(tables, int(total)):
                made[np.arange(len(tables)), counts] += chance
        for table, own in zip(tables, made / made.sum(axis=1, keepdims=True), strict=True):
            expected.append([(count @ table / np.maximum(table.sum(axis=0), 1e-300)) @ own, count @ own, 1 - own[0]])
    rates = as_rates(model, values)
    found = residuals.ramet_counts(model, rates, 25)
    np.testing.assert_allclose(found[["attempts", "successes", "probability_sprouted"]], expected, atol=1e-8)

    repeated = {name: value.repeat(2000, axis=0) for name, value in rates.items()}
    drawn = residuals.draw_counts(model, repeated, 25, np.random.default_rng(1))
    for name, counts in zip(("attempts", "successes"), drawn, strict=True):
        assert (abs(counts.mean(axis=0) - found[name]) <= 4 * found[f"{name}_sd"] / 2000**0.5 + 1e-6).all()
