"""The three answers, and the checks behind them."""

import numpy as np
import pytest

from pydemog._words import estimate
from pydemog.report.content import Headline, Report
from pydemog.trust.checks import FALSE_ALARMS, Check, Predictive, judge
from pydemog.trust.diagnostics import answered, overall, without_sampler

EXACT = without_sampler("The draws are exact.")
PASSED = Check("deaths over trials", 0.2, 0.1, 0.3, "survival disagrees with counting", "Look.")
FAILED = Check("small recruits", 310, -np.inf, 3, "the threshold was lowered", "Use --min-size 3.2.", ["lambda"])


@pytest.mark.parametrize("replicates", [200, 4000])
@pytest.mark.parametrize("draw", ["standard_normal", "standard_exponential", "poisson"])
def test_ten_predictive_checks_together_seldom_cry_wolf(replicates, draw):
    draw = getattr(np.random.default_rng(1), draw)

    def alarm():
        values = draw(size=(10, replicates + 1))
        return not all(check.ok for check in judge(Predictive("x", row[0], row[1:], "f", "a") for row in values))

    assert np.mean([alarm() for _ in range(400)]) < 2 * FALSE_ALARMS


def test_a_predictive_check_fails_on_its_own_side_and_beyond_its_slack():
    replicates = np.random.default_rng(1).standard_normal(2000)

    def ok(observed, **options):
        return judge([Predictive("x", observed, replicates, "f", "a", **options)])[0].ok

    assert [ok(0), ok(3.5), ok(-3.5)] == [True, False, False]
    assert [ok(3.5, side="above"), ok(-3.5, side="above")] == [False, True]
    assert [ok(3.5, side="below"), ok(-3.5, side="below")] == [True, False]
    assert [ok(3.5, slack=2), ok(5.5, slack=2)] == [True, False]


def test_a_statistic_that_is_undefined_is_not_counted_as_passed():
    assert judge([Predictive("x", np.nan, [1, 2], "f", "a"), Predictive("y", 1, [np.nan], "f", "a")]) == []


def test_the_answers_are_apart_and_each_no_has_a_warning():
    clean = answered(EXACT, checks=[PASSED], cautions=["A rate is barely identified."])
    assert (clean.ok, clean.warnings) == (True, ["A rate is barely identified."])
    misread = answered(EXACT, doubts=["Is that a stage?"], checks=[PASSED])
    assert (misread.reading_ok, misread.sampler_ok, misread.model_ok, misread.ok) == (False, True, True, False)
    assert misread.warnings == ["Is that a stage?"]
    unfit = answered(EXACT, checks=[PASSED, FAILED])
    assert (unfit.reading_ok, unfit.model_ok) == (True, False)
    assert unfit.warnings == [
        "The threshold was lowered (small recruits: 310, expected at most 3). Use --min-size 3.2."
    ]
    assert unfit.checks["ok"].to_dict() == {"deaths over trials": True, "small recruits": False}
    assert [answer.ok for answer in overall({"a": clean, "b": unfit})] == [True, True, False]
    assert "Not for b." in str(overall({"a": clean, "b": unfit})[2])


def test_what_was_not_checked_is_no_yes():
    unchecked = answered(EXACT, doubts=None, checks=None)
    assert (unchecked.reading_ok, unchecked.model_ok, unchecked.ok) == (None, None, False)
    assert str(unchecked).count("Not checked") == 2


def test_only_the_headlines_that_a_failure_undermines_say_so():
    report = Report("", [Headline("λ is 2.", ["lambda"]), Headline("10% died.", ["mortality"]), "There are 300 trees."])
    assert report.qualified(answered(EXACT, checks=[PASSED])) == ["λ is 2.", "10% died.", "There are 300 trees."]
    assert report.qualified(answered(EXACT, checks=[FAILED]))[:2] == [
        "Not reliable (the threshold was lowered): λ is 2.",
        "10% died.",
    ]
    assert [line.startswith("Not reliable") for line in report.qualified(answered(EXACT, doubts=["?"]))] == [1, 1, 0]


def test_the_median_is_quoted_only_where_the_mean_is_unstable():
    rng = np.random.default_rng(1)
    for _ in range(20):
        lifetime = 1 / rng.beta(0.5, 20, 4000)
        assert "median" in estimate(lifetime)
        assert float(estimate(lifetime).split()[0]) == pytest.approx(np.median(lifetime), rel=0.01)
        for draws in rng.normal(size=4000), rng.lognormal(0, 1, 4000), rng.gamma(0.5, size=4000), rng.poisson(1, 4000):
            assert "median" not in estimate(draws)
