"""The three answers of a seedling fit, and whether its advice helps."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pydemog as pdm
from pydemog.models.seedling_survival import fit, simulate
from pydemog.models.seedling_survival.checking import counting
from pydemog.models.seedling_survival.reading.censuses import censuses
from pydemog.models.seedling_survival.reading.counts import read_counts

QUICK = {"seed": 1, "engine": "embedded", "chains": 2, "draws": 300}
pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")


def advised(result):
    """The formulas and the arrivals that a fit's warnings suggest, as keywords."""
    text = " ".join(result.diagnostics().warnings)
    found = re.findall(r"--(\w+)-effects ('[^']+')", text)
    options = {f"{rate}_effects": shlex.split(formula)[0] for rate, formula in found}
    if arrivals := re.search(r"--arrivals ([\w-]+)", text):
        options["arrivals"] = arrivals[1]
    return options


@pytest.fixture(scope="module")
def complete():
    design = {"quadrats": 25, "years": 7, "arrival_rate": 5, "detection": 0.8, "initial_old": 8}
    return simulate(survival_old=0.85, survival_new=0.25, **design, seed=1)


def with_missed(complete, quadrats=6, years=(4,)):
    """The counts with zeros for some censuses, and which rows those are."""
    missed = (complete["quadrat"] <= quadrats) & complete["year"].isin(years)
    return complete.assign(old=complete["old"].mask(missed, 0), new=complete["new"].mask(missed, 0)), missed


@pytest.mark.parametrize(("quadrats", "years"), [(1, (4,)), (6, (4,)), (25, (4,)), (3, (3, 4)), (4, (1,))])
def test_quadrats_that_empty_and_refill_are_named(complete, quadrats, years):
    result = fit(with_missed(complete, quadrats, years)[0], **QUICK)
    warning = next(text for text in result.diagnostics().warnings if "censuses that were not done" in text)
    assert f'quadrat "1" in {years[-1]}' in warning
    assert f'quadrat "{quadrats + 1}"' not in warning
    assert not result.diagnostics().model_ok
    assert result.findings()[0].startswith("Not reliable (some zeros probably stand for censuses that were not done")


def test_marking_missed_censuses_is_the_same_as_leaving_them_empty_and_gives_the_true_survival():
    marked = pd.read_csv(Path(__file__).with_name("simulated_missed_censuses.csv"))
    emptied = marked[["quadrat", "year"]].join(marked[["old", "new"]].where(marked["censused"] == 1))
    pd.testing.assert_frame_equal(read_counts(marked).frame, read_counts(emptied).frame)
    result = fit(marked, **QUICK)
    assert result.summary().loc["survival_old", "mean"] == pytest.approx(0.85, abs=0.01)
    assert result.diagnostics().reading_ok and result.diagnostics().model_ok
    assert "6 of the censuses are marked as not done, and were left out." in result.notes


@pytest.mark.parametrize(("done", "not_done"), [(1, 0), (0, 1), ("TRUE", "FALSE"), ("hecho", "sin visita"), ("", "x")])
def test_an_ignored_mark_on_the_zeros_is_a_doubt_whose_option_reads_it(complete, done, not_done):
    zeros, missed = with_missed(complete)
    table = zeros.assign(visita=[not_done if each else done for each in missed])
    (doubt,) = read_counts(table).doubts
    option = shlex.split(re.search(r"If so, use (.*)\. If not, use --ignore visita", doubt)[1])
    assert option[:2] == ["--column", "censused=visita"]
    mended = read_counts(pdm.read_table(table, codes=option[3] if option[2:] else None), {"censused": "visita"})
    np.testing.assert_array_equal(mended.frame["old"].isna(), missed)
    assert not mended.doubts


def test_a_wide_table_marks_missed_censuses_with_a_column_for_each_year(complete):
    zeros, missed = with_missed(complete)
    wide = zeros.assign(censused=(~missed).astype(int)).pivot(index="quadrat", columns="year")
    wide.columns = [f"{kind} {year}" for kind, year in wide.columns]
    counts = read_counts(wide.reset_index())
    np.testing.assert_array_equal(counts.frame["old"].isna(), missed)
    np.testing.assert_array_equal(counts.frame["new"].isna(), missed)
    assert "6 of the censuses are marked as not done, and were left out." in counts.notes
    assert not counts.doubts


def test_other_ignored_columns_are_doubted_only_if_they_could_matter(complete):
    barren = complete["quadrat"] <= 3
    table = complete.assign(old=complete["old"] * ~barren, new=complete["new"] * ~barren)
    assert not read_counts(table.assign(rock=barren, censused="AB", burnt=table["year"] == 2)).doubts
    assert "log(`area`)" in read_counts(table.assign(area=1 + table["quadrat"] % 2)).doubts[0]
    assert "have seedlings" in read_counts(table.assign(censused=(table["year"] != 2).astype(int))).doubts[0]


def test_coweetas_misfit_is_a_warning_and_its_advice_mends_it(coweeta, red_maple):
    answers = red_maple.diagnostics()
    assert (answers.reading_ok, answers.sampler_ok, answers.model_ok) == (True, True, False)
    assert (~answers.checks["ok"]).sum() == 4
    assert red_maple.findings()[0].startswith("Not reliable (new seedlings don't arrive")
    mended = fit(coweeta, **advised(red_maple), **QUICK)
    assert mended.options["arrivals"] == "negative-binomial"
    assert mended.diagnostics().model_ok
    assert "may be far too low" in mended.findings()[1]


def test_survival_that_varies_by_year_is_found_and_mended():
    data = simulate(quadrats=30, survival_old=[0.9, 0.4, 0.9, 0.7], initial_old=15, detection=0.9, seed=1)
    first = fit(data, detection=0.9, **QUICK)
    assert advised(first) == {"old_effects": "(1|year)", "new_effects": "(1|year)"}
    second = fit(data, detection=0.9, **advised(first), **QUICK)
    assert second.diagnostics().model_ok
    followed = data[data["year"] < 5].groupby("year")["old"].sum()
    overall = re.search(r"is ([\d.]+) \(.*\) over all that were counted", second.findings()[0])[1]
    assert float(overall) == pytest.approx(np.average([0.9, 0.4, 0.9, 0.7], weights=followed), abs=0.03)


def test_bursts_are_found_and_the_advised_arrivals_recover_them(tmp_path):
    truth = {"survival_old": 0.8, "survival_new": 0.3, "detection": 0.7, "arrival_rate": 6, "arrival_shape": 0.5}
    data = simulate(quadrats=40, **truth, initial_old=4, flagged=8, revisited=8, seed=1)
    result = fit(data, arrivals=advised(fit(data, **QUICK))["arrivals"], **QUICK)
    table = result.summary().loc[list(truth)]
    assert (abs(table["mean"] - list(truth.values())) < 3 * table["sd"]).all()
    assert (table["sd"] < 0.15 * table["mean"]).all()
    assert result.diagnostics().model_ok
    result.save(tmp_path / "fit.nc")
    assert any("negative binomial shape" in line for line in pdm.load(tmp_path / "fit.nc").findings())

    # The replicates of the unseen survivors must allow for the burst that the census's own count reveals.
    draws, rows = result.posterior, censuses(data).query("next_old >= 0 and late_new < 0 and n_new > 10")
    k, seen = draws["arrival_shape"], draws["seen_rate"]
    unseen = (draws["arrival_rate"] - seen) * (k * len(rows) + rows["n_new"].sum()) / (k + seen)
    expected = draws["survival_old"] * rows["n_old"].sum() + draws["survival_new"] * (rows["n_new"].sum() + unseen)
    ends = [f"{quadrat} {year + 1}" for quadrat, year in data.loc[rows.index, ["quadrat", "year"]].to_numpy()]
    errors = result.tree["posterior_predictive"]["old"].sel(transition=ends).sum("transition") - expected
    assert abs(errors.mean()) < 4 * errors.std() / errors.size**0.5


def test_bad_arrivals_are_refused_with_the_fix():
    with pytest.raises(pdm.InputError, match="Use one of poisson, negative-binomial"):
        fit(simulate(seed=1), arrivals="bursts")
    with pytest.raises(pdm.InputError, match="fewer than 20 new ones"):
        fit(simulate(initial_old=10_000, seed=1), arrivals="negative-binomial")


def test_overlooked_old_seedlings_are_detected():
    design = {"quadrats": 60, "years": 7, "survival_old": 0.85, "initial_old": np.arange(60) // 2, "seed": 1}
    assert fit(simulate(**design), **QUICK).diagnostics().model_ok
    result = fit(simulate(**design, old_detection=0.8), **QUICK)
    assert any(text.startswith("Old seedlings were probably overlooked") for text in result.diagnostics().warnings)
    assert result.findings()[0].startswith("Not reliable")


@pytest.mark.parametrize(("sd", "flagged", "warned"), [(1, 0, True), (1, 12, False), (0, 0, False)])
def test_survival_that_differs_between_unflagged_quadrats_is_a_caution(sd, flagged, warned):
    survival = expit(1 + sd * np.linspace(-1.7, 1.7, 12))[:, None]
    data = simulate(quadrats=12, survival_old=survival, initial_old=15, flagged=flagged, seed=1)
    result = fit(data, detection=0.7, old_effects="(1|quadrat)", **QUICK)
    assert any("can't be trusted" in text for text in result.diagnostics().warnings) == warned
    assert ("can't be trusted" in result.findings()[0]) == warned


def test_the_idaho_fit_that_passes_every_check_says_that_it_cant_be_trusted(field_data):
    effects = dict.fromkeys(["arrival_effects", "old_effects", "new_effects"], "(1|year) + (1|quadrat)")
    result = fit(field_data / "idaho_heco_counts.csv", arrivals="negative-binomial", detection=0.9, **effects, **QUICK)
    assert all("can't be trusted" in line for line in result.findings()[:2])


def test_lost_flags_disagree_with_plain_counting():
    data = simulate(flagged=20, initial_old=10, seed=1)
    result = fit(data.assign(from_old=data["from_old"] // 2), **QUICK)
    assert any("Flags may have been lost" in text for text in result.diagnostics().warnings)


def test_an_arrival_rate_for_each_census_leaves_detection_unknown():
    result = fit(simulate(quadrats=5, years=3, seed=1), arrival_effects="(1|quadrat:year)", **QUICK)
    assert "can't tell how many new seedlings go unseen" in result.findings()[1]
    assert "can't tell" not in result.findings()[0]


def test_the_plain_slopes_estimate_the_survivals_with_honest_errors():
    errors = []
    for seed in range(40):
        slopes = counting.slopes(censuses(simulate(arrival_rate=5, detection=0.5, seed=seed)))
        errors.append([(slopes[age][0] - truth) / slopes[age][1] for age, truth in (("old", 0.8), ("new", 0.3))])
    np.testing.assert_allclose(np.mean(errors, axis=0), 0, atol=0.5)
    np.testing.assert_allclose(np.std(errors, axis=0), 1, atol=0.35)


@pytest.mark.parametrize("name", ["idaho_heco_counts.csv", "aquilegia_new_old_counts.csv"])
def test_real_counts_that_break_the_model_say_so_in_their_headlines(field_data, name):
    result = fit(field_data / name, **QUICK)
    assert result.diagnostics().reading_ok
    assert all(line.startswith("Not reliable (new seedlings don't arrive") for line in result.findings()[:2])
    assert not any("Flags gave" in note for note in result.notes)
