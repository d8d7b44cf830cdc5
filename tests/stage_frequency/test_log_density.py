"""Each program's log density against the model written out plainly, with the Jacobian taken numerically."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pydemog.engines import LogDensity
from pydemog.models.stage_frequency import LifeCycle, Priors
from pydemog.models.stage_frequency.assumptions.model import Model
from pydemog.models.stage_frequency.data import read_surveys
from pydemog.models.stage_frequency.priors import PRESETS
from pydemog.models.stage_frequency.reading.weather import read_weather
from pydemog.models.stage_frequency.stan_data import GENERAL, NOISE, USHER, VARYING, rate_order, stan_data

STAGES = ["young_nymphs", "old_nymphs", "adults"]
APHID = LifeCycle.usher(STAGES)
STATED = {"initial": {"lower": 0.1, "upper": 10}, "clumping": {"lower": 0.2, "upper": 5}}
SCALES = ("log_clumping", "log_concentration", "log_density_sd")


def between(lower, upper):
    return stats.lognorm(np.log(upper / lower) / (2 * stats.norm.ppf(0.975)), scale=np.sqrt(lower * upper))


def total_prior(initial):
    """Lognormal in the total, and flat in the shares."""
    return between(0.1, 10).logpdf(initial.sum()) - (len(initial) - 1) * np.log(initial.sum())


def usher(rates):
    P1, P2, P3, G1, G2, F = rates
    return np.array([[P1, 0, F], [G1, P2, 0], [0, G2, P3]])


def project(A, initial, days):
    return np.array([np.linalg.matrix_power(A, day - days[0]) @ initial for day in days])


def negative_binomial(count, units, mean, k):
    return stats.nbinom.logpmf(count, units * k, k / (k + mean))


def survey_terms(table, n, k, concentration=None):
    terms = negative_binomial(np.round(table["mean"] * table["stems"]), table["stems"], n.sum(axis=1), k)
    for i, (staged, share) in enumerate(zip(table[STAGES].to_numpy(), n / n.sum(axis=1, keepdims=True), strict=True)):
        if concentration is None:
            terms[i] += stats.multinomial.logpmf(staged, staged.sum(), share)
        else:
            terms[i] += stats.dirichlet_multinomial.logpmf(staged, concentration * share, staged.sum())
    return terms


def mild(model):
    return {"log_pressure": [-4] * (len(model.crowding_term.rates) if model.crowding else 0)}


@pytest.fixture
def agree(log_jacobian):
    """Check a model against `plain(rates, initial, scales, values)`, its log density in those quantities."""

    def check(model, program, plain, **data):
        density = LogDensity(program, stan_data(model, program) | data)
        order = np.argsort(rate_order(model, program))

        def natural(point):
            values = density.evaluate(point)
            scales = np.exp([values[name][0] for name in SCALES if np.size(values.get(name, []))])
            return values["rate"][order], values["initial_share"] * np.exp(values["log_initial_total"]), scales, values

        def joined(point):
            *parts, values = natural(point)
            noise = ["shared_noise", "stage_noise", "shared_shock", "stage_shock"] if program == NOISE else []
            noise += ["crowding", "coefficient", "noise", "shared_shock", "stage_shock"] * (program == VARYING)
            return np.concatenate([*parts, *(np.ravel(values.get(name, [])) for name in noise)])

        points = np.random.default_rng(1).normal(0, 0.5, (30, density.size))
        if program == VARYING:  # Crowding must be mild enough for the plain projection not to underflow.
            points[:, np.nonzero(density.unconstrain(density.constrain(points[0]) | mild(model)) == -4)[0]] -= 4
        points = [point for point in points if np.isfinite(density(point)[0])][:6]
        assert len(points) == 6
        gaps = [density(point)[0] - plain(*natural(point)) - log_jacobian(joined, point) for point in points]
        assert np.ptp(gaps) < 1e-4
        steps = 1e-6 * np.eye(density.size)
        slopes = [(density(points[0] + h)[0] - density(points[0] - h)[0]) / 2e-6 for h in steps]
        np.testing.assert_allclose(density(points[0])[1], slopes, rtol=1e-4, atol=1e-3)

    return check


SHORTCUT = {"two_modes": 1, "valley_normal": np.ones(8), "valley_plane": [0.2], "valley_shift": np.arange(8) / 20}


@pytest.mark.parametrize(("program", "data"), [(USHER, {}), (USHER, SHORTCUT), (GENERAL, {})])
@pytest.mark.parametrize(("preset", "alpha", "most"), [("paper", 1, (10, 100)), ("paper-alternative", 0.5, (20, 10))])
def test_the_papers_model(agree, field, program, data, preset, alpha, most):
    table = field("Arlington 1980").head(5)
    moments = (table["mean"] ** 2 / (table["sd"] ** 2 - table["mean"])).dropna()
    k_prior = stats.gamma(*stats.gamma.fit(moments, floc=0))
    assert k_prior.mean() == pytest.approx(0.535, abs=5e-4)

    def plain(rates, initial, scales, _):
        P1, P2, P3, G1, G2, F = rates
        prior = sum(stats.dirichlet.logpdf([P, G, 1 - P - G], [alpha] * 3) for P, G in ((P1, G1), (P2, G2)))
        prior += stats.beta.logpdf(P3, alpha, alpha) + stats.uniform.logpdf(F, 0, most[0]) + k_prior.logpdf(scales[0])
        prior += stats.uniform.logpdf(initial, 0, most[1]).sum()
        return prior + survey_terms(table, project(usher(rates), initial, table["day"]), scales[0]).sum()

    agree(Model(read_surveys(table).surveys, APHID, PRESETS[preset]), program, plain, **data)


def test_the_dirichlet_multinomial_with_lognormal_priors(agree, field):
    table = field()

    def plain(rates, initial, scales, _):
        prior = between(0.04, 600).logpdf(rates[5]) + total_prior(initial)
        prior += between(0.2, 5).logpdf(scales[0]) + between(2, 2000).logpdf(scales[1])
        return prior + survey_terms(table, project(usher(rates), initial, table["day"]), *scales).sum()

    model = Model(read_surveys(table).surveys, APHID, Priors(**STATED), stage_sample="dirichlet-multinomial")
    agree(model, USHER, plain)


@pytest.mark.parametrize("counts", ["poisson", "negative-binomial", "density"])
def test_a_plant_with_every_kind_of_rate_and_prior_counted_directly(agree, counts):
    cycle = LifeCycle(
        stages=["seed", "small", "large", "dormant"],
        moves=[
            "seed -> seed, small",
            "small -> small, large, dormant",
            "large -> small, large, dormant",
            "dormant -> small",
        ],
        births=["small => seed", "large => seed, small"],
        fixed={"seed -> seed": 0.3, "small => seed": 0.5},
        shared={"rest": ["small -> dormant", "large -> dormant"]},
        unseen=["seed"],
        counted_together={"little": ["small", "dormant"]},
    )
    table = pd.DataFrame(
        {"year": [0, 1, 3, 6], "units": [2, 2, 3, 3], "little": [5, 9, np.nan, 30], "large": [0, 2, 7, 11]}
    )
    rates = {"large -> large": {"mean": 0.4, "sd": 0.1}, "dormant -> small": {"lower": 0.2, "upper": 0.8}}
    priors = Priors(**STATED, rates=rates | {"large => seed": {"lower": 2, "upper": 20}})
    marked = pd.DataFrame({"from": ["small", "small", "large"], "to": ["large", "", "dormant"], "count": [4, 3, 2]})

    def plain(rates, initial, scales, _):
        rest, sprout, stay, grow, shrink, remain, wake, seeds, clones = rates
        A = [[0.3, 0.5, seeds, 0], [sprout, stay, shrink + clones, wake], [0, grow, remain, 0], [0, rest, rest, 0]]
        prior = stats.beta.logpdf(rest, 1, 3) + stats.beta.logpdf(remain, 9.2, 13.8) + total_prior(initial)
        prior += between(0.25, 4).logpdf(wake / (1 - wake)) - 2 * np.log(1 - wake)
        prior += -2 * np.log(1 - rest) - np.log(1 - rest - remain)  # flat on what those leave of each stage
        prior += between(2, 20).logpdf(seeds) + between(0.04, 600).logpdf(clones)
        followed = 4 * np.log(grow) + 3 * np.log(1 - stay - grow - rest) + 2 * np.log(rest)
        n = project(np.array(A), initial, table["year"])
        mean, found = np.column_stack([n[:, 1] + n[:, 3], n[:, 2]]), table[["little", "large"]].to_numpy()
        units = table[["units"]].to_numpy()
        if counts == "poisson":
            terms = stats.poisson.logpmf(found, mean * units)
        elif counts == "negative-binomial":
            prior += between(0.2, 5).logpdf(scales[0])
            terms = negative_binomial(found, units, mean, scales[0])
        else:
            prior += between(0.02, 2).logpdf(scales[0])
            measured = stats.lognorm(scales[0], scale=mean * np.exp(-(scales[0] ** 2) / 2))
            terms = np.where(found == 0, measured.logcdf(1), measured.logpdf(found))
        return prior + followed + np.nansum(terms)

    surveys = read_surveys(table, classes=["little", "large"], counts=counts).surveys
    agree(Model(surveys, cycle, priors, counts, marked=marked), GENERAL, plain)


def test_a_smooth_leslie_cycle_counted_stem_by_stem(agree):
    rng = np.random.default_rng(3)
    table = pd.DataFrame(rng.poisson(1.2, (12, 3)), columns=["a", "b", "c"])
    table = table.assign(day=np.repeat([0, 2, 3], 4), stem=np.tile(range(4), 3))

    def plain(rates, initial, scales, _):
        survival, fecundity = rates[:2], rates[2:]
        A = np.diag(survival, -1)
        A[0] = fecundity
        prior = stats.norm.logpdf(np.diff(special.logit(survival)), 0, 0.3).sum() - np.log(
            survival[1] * (1 - survival[1])
        )
        prior += stats.norm.logpdf(np.diff(np.log(fecundity)), 0, 0.3).sum() - np.log(fecundity[1:]).sum()
        prior += between(0.04, 600).logpdf(fecundity[0]) + total_prior(initial) + between(0.2, 5).logpdf(scales[0])
        n = project(A, initial, table["day"])
        stems = negative_binomial(table[["a", "b", "c"]].sum(axis=1), 1, n.sum(axis=1), scales[0]).sum()
        return prior + stems + (table[["a", "b", "c"]].to_numpy() * np.log(n / n.sum(axis=1, keepdims=True))).sum()

    model = Model(read_surveys(table).surveys, LifeCycle.leslie(["a", "b", "c"]), Priors(**STATED, smoothness=0.3))
    agree(model, GENERAL, plain)


def test_process_noise(agree, field):
    table = field().head(3).assign(day=[1, 2, 5])

    def plain(rates, initial, scales, values):
        shared, own = values["shared_noise"], values["stage_noise"]
        n, step = [initial], 0
        for gap, shock in zip([1, 3], values["shared_shock"], strict=True):
            state = n[-1]
            for _ in range(gap):
                state = usher(rates) @ state * np.exp(own * values["stage_shock"][:, step] - own**2 / 2)
                step += 1
            n.append(state * np.exp(shared * np.sqrt(gap) * shock - gap * shared**2 / 2))
        prior = between(0.04, 600).logpdf(rates[5]) + total_prior(initial) + between(0.2, 5).logpdf(scales[0])
        prior += stats.halfnorm.logpdf([shared, own], scale=0.2).sum()
        prior += stats.norm.logpdf(values["shared_shock"]).sum() + stats.norm.logpdf(values["stage_shock"]).sum()
        return prior + survey_terms(table, np.array(n), scales[0]).sum()

    agree(Model(read_surveys(table).surveys, APHID, Priors(**STATED), process_noise=True), NOISE, plain)


@pytest.mark.parametrize(
    ("options", "data"),
    [
        ({"crowding": "births"}, {}),
        ({"crowding": "survival", "crowding_form": "beverton-holt"}, {"usher": 0}),
        ({"crowding": "all", "crowding_by": ["adults"], "crowding_on": ["young_nymphs"], "process_noise": True}, {}),
    ],
)
def test_crowding(agree, field, options, data):
    table, noisy = field().head(4).assign(day=[1, 2, 5, 7]), "process_noise" in options

    def plain(rates, initial, scales, values):
        c, n = values["crowding"], [initial]
        for step in range(6):
            A, total, adults = usher(rates), n[-1].sum(), n[-1][2]
            if options["crowding"] == "births":
                A[0, 2] *= np.exp(-c[0] * total)
            elif options["crowding"] == "survival":
                A[np.tril_indices(3)] /= 1 + c[0] * total
            else:
                A[0, 2] *= np.exp(-c[0] * adults)
                A[:, 0] *= np.exp(-c[1] * adults)
            n.append(A @ n[-1] * (shocks(values, step) if noisy else 1))
        prior = between(0.04, 600).logpdf(rates[5]) + total_prior(initial) + between(0.2, 5).logpdf(scales[0])
        prior += between(0.001, 0.1).logpdf(c).sum() + (noise_prior(values) if noisy else 0)
        return prior + survey_terms(table, np.array(n)[table["day"] - 1], scales[0]).sum()

    priors = Priors(**STATED, crowding={"lower": 0.001, "upper": 0.1})
    agree(Model(read_surveys(table).surveys, APHID, priors, **options), VARYING, plain, **data)


@pytest.mark.parametrize("both", [False, True], ids=["alone", "with crowding and noise"])
def test_weather(agree, field, both):
    table = field().head(4).assign(day=[1, 2, 5, 7])
    daily = pd.DataFrame({"day": range(1, 7), "temperature": [12, 3, 20, 25, 9, 15], "rain": [0, 4, 1, 0, 9, 2]})
    warmth = np.maximum(daily["temperature"] - 5, 0)
    rain, heat = stats.zscore(daily["rain"].to_numpy()), stats.zscore(daily["temperature"].to_numpy())

    def plain(rates, initial, scales, values):
        on_pace, on_births, on_survival = values["coefficient"]
        n = [initial]
        for t in range(6):
            A, pace = usher(rates), warmth[t] / warmth.mean() * np.exp(on_pace * rain[t])
            A[0, 2] *= np.exp(on_births * heat[t] - (values["crowding"][0] * n[-1].sum() if both else 0))
            for j in (0, 1):
                usual = A[j, j] + A[j + 1, j]
                staying, survival = (
                    (A[j, j] / usual) ** pace,
                    special.expit(special.logit(usual) + on_survival * rain[t]),
                )
                A[j, j], A[j + 1, j] = survival * staying, survival * (1 - staying)
            A[2, 2] = special.expit(special.logit(A[2, 2]) + on_survival * rain[t])
            n.append(A @ n[-1] * (shocks(values, t) if both else 1))
        prior = between(0.04, 600).logpdf(rates[5]) + total_prior(initial) + between(0.2, 5).logpdf(scales[0])
        prior += stats.norm.logpdf(values["coefficient"], 0, 0.5).sum()
        prior += between(0.001, 0.1).logpdf(values["crowding"][0]) + noise_prior(values) if both else 0
        return prior + survey_terms(table, np.array(n)[table["day"] - 1], scales[0]).sum()

    surveys, priors = read_surveys(table).surveys, Priors(**STATED, crowding={"lower": 0.001, "upper": 0.1})
    formulas = {"development": "rain", "fecundity": "temperature", "survival": "rain"}
    weather = read_weather(daily, surveys, formulas, 5)[0]
    options = {"crowding": "births", "process_noise": True} if both else {}
    agree(Model(surveys, APHID, priors, weather=weather, **options), VARYING, plain, usher=both)


def shocks(values, step):
    shared, own = values["noise"]
    return np.exp(
        shared * values["shared_shock"][step] + own * values["stage_shock"][:, step] - (shared**2 + own**2) / 2
    )


def noise_prior(values):
    standard = np.append(values["shared_shock"], values["stage_shock"])
    return stats.halfnorm.logpdf(values["noise"], scale=0.2).sum() + stats.norm.logpdf(standard).sum()


def test_the_pointwise_log_likelihood(madison, field):
    draw, table = madison.posterior.isel(chain=2, draw=7), field().head(5)
    n = project(draw["A"].to_numpy(), draw["initial"].to_numpy(), table["day"])
    found = madison.tree["log_likelihood"]["surveys"][2, 7]
    np.testing.assert_allclose(found, survey_terms(table, n, float(draw["clumping"])), rtol=1e-9)
