"""The three answers of a fitted mixture, and its headlines."""

from dataclasses import replace

import numpy as np
import pytest

from pydemog.inference import Sampler
from pydemog.models.usher_mixture import fit
from tests.usher_mixture import plain
from tests.usher_mixture.test_assumptions import stand

QUICK = {"seed": 1, "engine": "embedded", "draws": 200, "chains": 2, "loo": False}
BREAKS = [10, 15, 20]
pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")


def failed(result):
    return result.diagnostics().checks.query("not ok").index.tolist()


def finding(result, words):
    return next(text for text in result.findings() if words in text)


def test_a_sound_forest_gets_three_yeses(fitted):
    assert fitted.diagnostics().ok and fitted.diagnostics().draws_from == "nuts"
    assert not any(text.startswith("Not reliable") for text in fitted.findings())


def test_the_headlines_give_plain_counts_and_measured_growth():
    result = fit(stand().assign(species="alder"), breaks=BREAKS, **QUICK)
    assert "Only one species" in result.findings()[0] and "as asked" not in result.findings()[0]
    assert "30 died (10.0%), and 30 were recruited (10.0%)" in finding(result, "Of 300 trees")
    assert "counting gives 1.000, 10.0% and 10.0%. Survivors grew by 0.900" in finding(result, "Group 1")
    assert not failed(result)


def test_a_broken_assumption_reaches_the_headline():
    trees = stand()
    trees.loc[300:, "size_after"] -= 3
    result = fit(trees, breaks=BREAKS, **QUICK)
    assert result.diagnostics().model_ok is False
    assert "threshold was probably lowered" in finding(result, "Group 1")


def test_a_prior_that_outweighs_the_trees_disagrees_with_counting():
    result = fit(stand(), breaks=[7, 10, 12, 15, 20, 30], priors="paper-dirichlet-10", **QUICK)
    assert any(name.startswith("counted deaths per tree") for name in failed(result))
    assert not failed(fit(stand(), breaks=[7, 10, 12, 15, 20, 30], **QUICK))


@pytest.mark.parametrize("event", ["deaths", "moves between classes", "recruits", "first sizes"])
def test_unlike_species_in_one_group_fail_until_they_are_parted(event):
    fates, recruits = np.array([[[240, 30, 30], [90, 0, 10]]] * 2), np.array([40, 40])
    if event == "recruits":
        recruits[1] = 160
    elif event == "first sizes":
        fates[1] = [80, 10, 10], [270, 0, 30]
    else:
        fates[1, 0] = [150, 30, 120] if event == "deaths" else [150, 120, 30]
    table = plain.as_table(fates, recruits)
    assert failed(fit(table, groups=1, **QUICK)) == [f"misfit of {event} among the species of a group"]
    assert not failed(fit(table, **QUICK))


def test_rare_species_that_fit_no_group_fail_until_they_shape_one():
    fates = np.array([[[270, 15, 15], [95, 0, 5]], *[[[4, 1, 5], [3, 0, 3]]] * 8])
    table = plain.as_table(fates, np.array([25, *[1] * 8]))
    result = fit(table, **QUICK)
    assert {"deaths in the whole forest", "misfit of deaths and moves by class"} <= set(failed(result))
    assert "--min-trees" in " ".join(result.diagnostics().warnings)
    assert "rare ones have 24% of the trees, and lost 50.0% in an interval, against 5.0%" in finding(result, "Of 528")
    assert not failed(fit(table, min_trees=10, **QUICK))


def test_a_later_census_tests_the_forecast_alone():
    later = stand()[["species", "size_after"]].rename(columns={"size_after": "size"}).dropna()
    assert not failed(fit(stand(), breaks=BREAKS, forecast=1, later=later, **QUICK))
    result = fit(stand(), breaks=BREAKS, forecast=1, later=later[::2], **QUICK)
    assert failed(result) == ["trees at the later census", "misfit of the later census by group and class"]
    assert finding(result, "After 1 more").startswith("Not reliable (the forecast misses")
    assert "forecast misses" not in finding(result, "Group 1")


def test_the_divergences_of_a_run_that_was_set_aside_are_reported(monkeypatch):
    sample = Sampler.run

    def diverge(sampler, *runs):
        draws = sample(sampler, *runs)
        return [replace(each, stats=each.stats | {"diverging": np.ones_like(each.stats["lp"])}) for each in draws]

    monkeypatch.setattr(Sampler, "run", diverge)
    fates = np.array([[np.roll([600, 200, 200], shift), [50, 0, 50]] for shift in range(3)])
    found = fit(plain.as_table(fates, np.full(3, 10)), groups=2, **QUICK).diagnostics()
    assert found.draws_from == "approximate" and found.divergences == 400 and not found.sampler_ok
    assert "400 of their 400 draws diverged" in " ".join(found.warnings)
