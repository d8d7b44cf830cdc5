"""The tuned programs take the data that release 0.1.0 wrote, and reject data that contradict themselves."""

import json
from pathlib import Path

import numpy as np
import pytest

from pydemog import EngineError
from pydemog.engines import LogDensity

# Data blocks of small simulated studies, by "program: case". That release wrote them, so they are never regenerated.
WRITTEN = json.loads(Path(__file__).with_name("simulated_data_of_0.1.0.json").read_text())


def build(case, **changes):
    """The case's program. A change is a new value, or a function of the old one."""
    data = dict(WRITTEN[case])
    for name, change in changes.items():
        data[name] = change(np.array(data[name])) if callable(change) else change
    return LogDensity(case.split(":")[0], data)


def setting(index, value):
    def change(values):
        values[index] = value
        return values

    return change


@pytest.mark.parametrize("case", WRITTEN)
def test_released_data_are_accepted(case):
    density = build(case)
    assert np.isfinite(density(np.full(density.size, 0.1))[0])


NO_RECORDS = {"N_record": 0, "record": [], "record_units": [], "record_times": []}
CONTRADICTIONS = {
    "stage_frequency: plain": [
        (NO_RECORDS, "The records hold 0 individuals"),
        ({"count": lambda count: count + 1}, "The records hold"),
        ({"record": lambda record: record + np.array([5, -5, 0, 0])}, "must be copies"),
        ({"count_units": setting(0, 0)}, "must be above 0"),
        ({"seen": setting((-1, 0), 0)}, "last row of seen"),
        ({"seen": lambda seen: seen / 2}, "only 0 and 1"),
        ({"R": 5, "form": lambda form: form[:, :5]}, "has 6 rates"),
        ({"level_weight": lambda weight: 2 * weight}, "must sum to 1"),
        ({"level_variance": 0, "clumping_variance": 0}, "level_variance must be above 0"),
        ({"growth_scale": 0}, "growth_scale"),
        ({"clumping_prior": [2, -1, 0, 0]}, "can't be negative"),
    ],
    "stage_frequency: single units": [({"record_times": lambda times: 0 * times + 1}, "The records hold")],
    "stage_frequency_general: plain": [
        (NO_RECORDS, "The records hold 0 individuals"),
        ({"uses": lambda uses: uses[::-1]}, "disagrees with move_source"),
        ({"move_source": lambda source: np.where(source == 1, 6, source)}, "Probability 1 is in no entry"),
        ({"birth_source": lambda source: 0 * source + 2}, "Fecundity 1 is in no entry"),
        ({"parents": [[1, 0, 0]]}, "disagrees with birth_source"),
        ({"newborn": [0, 1, 0]}, "births into stage 1"),
        ({"fixed_moves": setting((2, 0), 1)}, "must leave room"),
    ],
    "stage_frequency_noise: noise": [
        (NO_RECORDS, "The records hold 0 individuals"),
        ({"uses": lambda uses: uses[::-1]}, "disagrees with move_source"),
        ({"noise_scale": 0}, "noise_scale"),
    ],
    "seedling_survival: plain": [
        ({"level": setting((0, 0), 9)}, "goes up to 9"),
        ({"from_old": lambda flags: np.where(flags >= 0, 99, -1)}, "more than the seedlings"),
        ({"next_old": lambda count: 0 * count - 1}, "wasn't counted"),
        ({"late_new": setting(0, 2), "known_detection": 1}, "needs known_detection below 1"),
        ({"survival_new_prior": [0, 1]}, "above 0"),
        ({"spread_prior": 0}, "above 0"),
    ],
    "seedling_survival: all seen": [({"next_old": lambda count: count + 50}, "is impossible")],
    "pooled_survival_beta: plain": [
        ({"trial": lambda trial: trial + 1}, "successes and failures, but"),
        ({"trial": lambda trial: 2 * trial, "trial_groups": lambda groups: groups / 2}, "groups have trials"),
        ({"mode_prior": [0, 1]}, "above 0"),
    ],
    "pooled_survival_nested: plain": [({"concentration_prior": [20, 0]}, "above 0")],
    "pooled_survival_logit: plain": [
        ({"successes": setting(0, 999)}, "more than its"),
        ({"cell": lambda cell: cell[::-1]}, "first disagrees"),
        ({"run": lambda run: run[::-1]}, "run_first disagrees"),
        ({"first": setting(0, 2)}, "first must run from 1"),
        ({"coefficient_root": [[0]]}, "singular"),
        ({"sd_unit": setting(0, 0)}, "above 0"),
    ],
    "usher_mixture: plain": [
        ({"trees": lambda trees: trees + 1}, "has the fates of"),
        ({"count": setting((0, -1), 999)}, "has the first classes of"),
        ({"count": setting(0, 0), "trees": setting(0, 0), "recruits": setting(0, 1)}, "recruits but no trees"),
        ({"scarce_first": lambda order: np.maximum(order, 2)}, "scarce_first"),
        ({"scarce_first": lambda order: order + 1}, "scarce_first"),
        ({"block": lambda block: np.maximum(block, 2)}, "at least one cell"),
        ({"fecundity_rate": 0}, "above 0"),
    ],
    "clonal_plant: plain": [
        ({"theta": 2}, "first column of log_prior"),
        ({"theta": 0}, "theta must be above 0"),
        ({"growth_record": lambda record: 0 * record + 1}, "only once"),
        ({"records": lambda records: records + 1}, "records sums to"),
        ({"ramets": lambda ramets: ramets + 1}, "stand for"),
        ({"tied": lambda tied: 0 * tied}, "above 0 if total"),
        ({"evidence": setting(0, 3)}, "can't be tied"),
        ({"total": lambda total: 0 * total}, "flagged ramets"),
        ({"points": lambda points: points + 1}, "even number of points"),
        ({"nodes": lambda nodes: 0 * nodes}, "even number of points"),
        ({"radius": lambda radius: 0 * radius}, "radius above 0"),
        ({"log_scale": lambda scale: np.arange(len(scale)) ** 2}, "equal in a set of stand-ins"),
        ({"flagged": lambda flagged: flagged + 99}, "add up to more"),
        ({"crowded": 0}, "crowded must be 1"),
        ({"heads_cost_prior": [0, 0]}, "above 0"),
    ],
    "clonal_plant_fates: no totals": [
        ({"died": lambda died: died + 9}, "add up to more"),
        ({"slope_prior": [0, -1]}, "above 0"),
    ],
}


@pytest.mark.parametrize(
    ("case", "changes", "message"),
    [
        pytest.param(case, changes, message, id=f"{case}, {' '.join(changes)}")
        for case, rows in CONTRADICTIONS.items()
        for changes, message in rows
    ],
)
def test_contradictions_are_rejected(case, changes, message):
    with pytest.raises(EngineError, match=message):
        build(case, **changes)
