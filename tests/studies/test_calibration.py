"""A quick, seeded form of scripts/calibrate.py."""

import numpy as np
import pytest

from pydemog._resources import STAN
from studies.calibration import BROKEN_JACOBIAN, LEVEL, Outcome, Study, calibrate, no_likelihood, rank, uniformity
from studies.cases import collect

CASES = collect("CALIBRATIONS")
QUICK = {"seed": 1, "chains": 2, "draws": 100}


def test_every_program_has_a_case():
    programs = [*STAN.glob("*.stan"), *STAN.glob("standalone/*.stan")]
    assert {case.program for case in CASES} == {path.relative_to(STAN).with_suffix("").as_posix() for path in programs}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_no_program_is_grossly_miscalibrated(case):
    # Among 30 cases, one often fails by chance. More sets drown a chance failure, and make a real one plainer.
    study = calibrate(case, 16, **QUICK)
    if not study.verdict()["passed"]:
        study = calibrate(case, 64, **QUICK)
    assert study.verdict()["passed"], (study.errors, study.quantities())


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_every_case_fails_without_its_likelihood(case):
    for sets in 5, 60:  # Five are enough unless the data say little.
        verdict = calibrate(case, sets, fault=no_likelihood(case.program), adapt_delta=0.8, **QUICK).verdict()
        if not verdict["passed"]:
            break
    assert (verdict["failed"], verdict["passed"]) == (0, False), verdict
    assert verdict["likelihood_p"] < LEVEL, verdict


@pytest.mark.cmdstan
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_every_case_ranks_the_truth_alike_on_cmdstan(case):
    ours, theirs = (calibrate(case, 1, seed=1, chains=2, draws=300, engine=name) for name in ("embedded", "cmdstan"))
    assert ours.errors == theirs.errors == []
    # Monte Carlo error gives a typical gap of 0.04, and unrelated posteriors one of 0.3.
    assert (ours.ranks - theirs.ranks).abs().median(axis=None) < 0.15


@pytest.mark.slow
def test_a_broken_jacobian_is_caught():
    case = next(case for case in CASES if case.program == "stage_frequency")
    verdict = calibrate(case, 40, fault=BROKEN_JACOBIAN, **QUICK).verdict()
    assert (verdict["failed"], verdict["passed"]) == (0, False)


@pytest.mark.parametrize(
    ("shift", "width", "uniform"), [(0, 1, True), (0.3, 1, False), (0, 0.7, False), (0, 1.5, False)]
)
def test_the_test_finds_bias_and_wrong_widths(shift, width, uniform):
    rng = np.random.default_rng(0)
    ranks = [rank(rng.normal(), rng.normal(shift, width, (2, 200)), rng) for _ in range(400)]
    assert (uniformity(np.array(ranks)) > 0.01) == uniform


def test_failed_fits_count_against_a_program():
    ranked = [Outcome({"x": (i + 0.5) / 80}, diverged=i < 3) for i in range(80)]
    verdict = Study(CASES[0], ranked + [Outcome({}, error="no")] * 20).verdict()
    assert [verdict[key] for key in ("sets", "failed", "diverged", "cover_50", "passed")] == [100, 20, 3, 0.4, False]
