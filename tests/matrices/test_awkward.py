"""Every analysis of every awkward life cycle gives the right answer, or an empty one with one warning."""

import warnings
from functools import cache

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from pydemog.errors import PydemogWarning
from pydemog.matrices import ProjectionMatrix
from tests.matrices.awkward import CASES
from tests.matrices.plain import Plain, powers, sensitivity

STAGES = ["a", "b", "c"]


def ones(matrix):
    return dict.fromkeys(matrix.stages, 1)


def fertile(matrix):
    return ProjectionMatrix(survival=matrix.survival, fecundity=1.01 * matrix.fecundity)


def years(matrix, second=None):
    return ProjectionMatrix.concat([matrix, second or matrix], "year")


def midway(plain):
    return 0.01 * plain.F * sensitivity(plain.A + 0.005 * plain.F)


def a_cell(matrix):
    return ("b", "a") if len(matrix.stages) > 1 else ("a", "a")


# name: (the analysis, its plain version)
ANALYSES = {
    "λ": (lambda m: m.growth_rate(), lambda p: p.root),
    "w": (lambda m: m.stable_stage(), lambda p: p.w),
    "v": (lambda m: m.reproductive_value(), lambda p: p.v),
    "damping": (lambda m: m.damping_ratio(), lambda p: p.root / abs(p.second)),
    "period": (lambda m: m.period(), lambda p: 2 * np.pi / abs(np.angle(p.second))),
    "sensitivity": (lambda m: m.sensitivity(), lambda p: p.S),
    "elasticity": (lambda m: m.elasticity(), lambda p: p.S * p.A / p.root),
    "by part": (lambda m: m.elasticity_by_part(), lambda p: [(p.S * X).sum() / p.root for X in (p.U, p.F)]),
    "second": (lambda m: m.second_derivatives(a_cell(m)), lambda p: p.second_derivative((min(1, len(p.A) - 1), 0))),
    "survival sensitivity": (lambda m: m.vital_rate_sensitivity().survival, lambda p: (p.S * p.U).sum(0) / p.U.sum(0)),
    "growth elasticity": (
        lambda m: m.vital_rate_elasticity().growth,
        lambda p: p.U * p.gain / p.root * (not p.age_classes),
    ),
    "N": (lambda m: m.fundamental_matrix(), lambda p: p.N),
    "R0": (lambda m: m.net_reproductive_rate(), lambda p: p.R0),
    "replacement": (lambda m: m.generation_time("replacement"), lambda p: p.replacement_time()),
    "parent age": (lambda m: m.generation_time("parent_age"), lambda p: p.root / (p.v @ p.F @ p.w)),
    "cohort": (lambda m: m.generation_time("cohort"), lambda p: p.ages @ p.births / p.births.sum()),
    "life": (lambda m: m.life_expectancy(), lambda p: p.alive.sum()),
    "life by stage": (lambda m: m.life_expectancy(by_stage=True), lambda p: p.N.sum(axis=0)),
    "life variance": (lambda m: m.life_expectancy_variance(), lambda p: p.lifespan_variance()),
    "maturing": (lambda m: m.maturity_probability(), lambda p: p.maturing.sum()),
    "maturity": (lambda m: m.age_at_maturity(), lambda p: p.ages @ p.maturing / p.maturing.sum()),
    "life table": (lambda m: m.life_table(6).to_dataarray(), lambda p: [p.alive[:6], (p.births / p.alive)[:6]]),
    "projection": (lambda m: m.project(ones(m), 5), lambda p: powers(p.A, 6).sum(axis=2)),
    "risk": (
        lambda m: m.quasi_extinction(ones(m), 30, threshold=0.9),
        lambda p: np.maximum.accumulate(powers(p.A, 31).sum(axis=(1, 2)) <= 0.9),
    ),
    "reactivity": (lambda m: m.reactivity(), lambda p: p.sizes[1].max()),
    "inertia": (lambda m: m.inertia(ones(m)), lambda p: p.sizes[-1].mean()),
    "amplification": (lambda m: m.max_amplification(), lambda p: p.sizes.max()),
    "own amplification": (lambda m: m.max_amplification(ones(m)), lambda p: p.sizes.mean(axis=1).max()),
    "attenuation": (lambda m: m.max_attenuation(), lambda p: p.sizes.min()),
    "own attenuation": (lambda m: m.max_attenuation(ones(m)), lambda p: p.sizes.mean(axis=1).min()),
    "ltre": (lambda m: fertile(m).ltre(m), midway),
    "vital ltre": (lambda m: fertile(m).vital_rate_ltre(m).fecundity, midway),
    "random ltre": (lambda m: years(m, fertile(m)).random_ltre("year"), lambda p: midway(p) * midway(p).sum() / 2),
    "change": (lambda m: m.change_needed(1.5, part="fecundity").factor, lambda p: p.fecundity_factor(1.5)),
    "λs": (lambda m: years(m).stochastic_growth_rate("year", steps=100, seed=1), lambda p: p.root),
    "tuljapurkar": (lambda m: years(m).stochastic_growth_rate("year", method="tuljapurkar"), lambda p: p.root),
    "stochastic elasticity": (
        lambda m: years(m).stochastic_elasticity("year", weights=[1, 0], steps=100, seed=1),
        lambda p: p.S * p.A / p.root,
    ),
}

_NO_VECTORS = "w, v, damping, period, sensitivity, elasticity, by part, second, survival sensitivity, growth elasticity"
_NO_TRANSIENTS = "reactivity, inertia, amplification, own amplification, attenuation, own attenuation"
_ENDLESS = "N, life, life by stage, life variance"
# What has no finite value, with words that its warning must contain.
EMPTY = {
    "pure cycle": {"inertia, tuljapurkar": "pure cycle", "survival sensitivity": '"c"', "life table": "that long"},
    "post-reproductive sets λ": {"replacement, parent age": "only linger"},
    "nilpotent": {
        f"{_NO_VECTORS}, {_NO_TRANSIENTS}, ltre, vital ltre, random ltre": "λ is 0",
        "replacement, parent age": "no loop",
        "cohort, maturity": "reach",
        "life table": "that long",
        "change": "no value",
        "stochastic elasticity": "die out",
    },
    "immortal breeder": {f"{_ENDLESS}, R0, replacement, cohort": "never die"},
    "immortal elder": {_ENDLESS: '"c" never die'},
    "immortal sets λ": {_ENDLESS: '"c" never die', "replacement, parent age": "only linger"},
    "unreachable reproduction": {
        "replacement, parent age": "no loop",
        "cohort, maturity": "reach",
        "change": "no value",
    },
    "1 × 1": {"damping, period": "single stage"},
}


def build(U, F):
    return ProjectionMatrix(survival=U, fecundity=F, stages=STAGES[: U.shape[-1]])


def heard(analysis, matrix):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return analysis(matrix), caught


@cache
def prepared(case):
    with np.errstate(all="ignore"):
        return build(*CASES[case]), Plain(*CASES[case])


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize("case", CASES)
def test_right_or_empty_with_one_warning(case, name):
    (matrix, plain), (analysis, oracle) = prepared(case), ANALYSES[name]
    result, caught = heard(analysis, matrix)
    reasons = [why for names, why in EMPTY.get(case, {}).items() if name in names.split(", ")]
    assert [warning.category for warning in caught] == [PydemogWarning] * len(reasons)
    compared = np.ones(result.shape, dtype=bool)
    if reasons:
        assert reasons[0] in str(caught[0].message)
        compared = np.isfinite(result.values)
        assert not compared.all()
    if compared.any():
        with np.errstate(all="ignore"):
            expected = np.asarray(oracle(plain), dtype=float)
        # The tolerance is that of the plain versions: finite differences, and LAPACK's zeros.
        floor = 0 if case == "20 orders" and name != "second" else 1e-9
        assert_allclose(result.values[compared], expected[compared], rtol=2e-6, atol=floor, equal_nan=False)


@pytest.mark.parametrize("name", ANALYSES)
def test_a_posterior_of_awkward_draws_in_another_order_of_stages(name):
    cases = [case for case in CASES if case != "1 × 1"]
    together = build(*(np.array([CASES[case][part] for case in cases]) for part in (0, 1)))
    shuffled = ProjectionMatrix(survival=together.survival, fecundity=together.fecundity, stages=["c", "a", "b"])
    analysis = ANALYSES[name][0]
    result, caught = heard(analysis, shuffled)
    assert len(caught) <= 1
    for draw, case in enumerate(cases):
        alone = heard(analysis, prepared(case)[0])[0]
        xr.testing.assert_allclose(result.isel(draw=draw).reindex_like(alone), alone, rtol=1e-8, atol=1e-14)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_demographic_noise_keeps_the_mean(case):
    matrix, plain = prepared(case)
    paths = matrix.project([50] * len(plain.A), 3, demographic=True, replicates=2000, seed=1).sel(time=3)
    error = paths.std("replicate").values / np.sqrt(2000)
    assert (abs(paths.mean("replicate").values - 50 * powers(plain.A, 4)[3].sum(axis=1)) <= 4.5 * error + 1e-9).all()


STRUCTURES = {
    "pure cycle": {"primitive": False, "period": 3},
    "post-reproductive": {"irreducible": False, "post_reproductive": ["c"]},
    "post-reproductive sets λ": {"irreducible": False, "post_reproductive": ["c"]},
    "nilpotent": {"irreducible": False, "period": 0, "post_reproductive": ["c"], "unreachable": ["a", "b"]},
    "immortal breeder": {"immortal": ["c"]},
    "immortal elder": {"irreducible": False, "post_reproductive": ["c"], "immortal": ["c"]},
    "immortal sets λ": {"irreducible": False, "post_reproductive": ["c"], "immortal": ["c"]},
    "unreachable reproduction": {"irreducible": False, "unreachable": ["c"], "post_reproductive": ["a", "b"]},
}


@pytest.mark.parametrize("case", CASES)
def test_structure(case):
    usual = {"irreducible": True, "period": 1, "unreachable": [], "post_reproductive": [], "immortal": []}
    expected = usual | STRUCTURES.get(case, {})
    expected.setdefault("primitive", expected["irreducible"])
    structure = prepared(case)[0].structure()
    assert {name: getattr(structure, name) for name in expected} == expected


def test_a_stationary_population_is_exactly_that():
    matrix = prepared("λ exactly 1")[0]
    assert matrix.growth_rate() == 1
    assert matrix.growth_probability() == 0
    assert matrix.change_needed(1, part="survival", stage="c").change == 0
