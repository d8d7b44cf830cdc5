"""From tables to counts, without Stan."""

import io

import numpy as np
import pandas as pd
import pytest

import pydemog as pdm
from pydemog.effects import Formula
from pydemog.models.stage_census import LifeCycle, fit, simulate
from pydemog.models.stage_census.checks import plain_counting
from pydemog.models.stage_census.data import read_study
from pydemog.models.stage_census.reading.sheet import Choices

PLANTS = simulate(years=4, sites=2, seed=1)


def frame(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")), dtype=str, keep_default_na=False)


def pairs():
    rows = PLANTS.assign(to=PLANTS.groupby("id")["stage"].shift(-1).fillna("dead")).query("year < 2004")
    return rows.rename(columns={"stage": "from"})


def test_every_layout_gives_the_same_counts():
    wide = PLANTS.pivot(index=["id", "site"], columns="year", values=["stage", "offspring"])
    wide.columns = [f"{name}_{year}" for name, year in wide.columns]
    tally = pairs().groupby(["site", "year", "from", "to"]).agg(count=("id", "size"), offspring=("offspring", "sum"))
    sizes = PLANTS.assign(size=PLANTS["stage"].map({"seedling": 1, "juvenile": 5, "adult": 9})).drop(columns="stage")
    long = read_study(PLANTS, Choices())
    assert long.fates[:, -1].sum() == (pairs()["to"] == "dead").sum()
    by_size = Choices(breaks="seedling,5,juvenile,9,adult")
    for table, choices in [
        (wide.reset_index(), Choices()),
        (pairs(), Choices()),
        (tally.reset_index(), Choices()),
        (sizes, by_size),
    ]:
        study = read_study(table, choices)
        assert (study.structure, study.doubts) == (long.structure, [])
        np.testing.assert_array_equal(study.fates, long.fates)
        np.testing.assert_array_equal(study.broods.offspring, long.broods.offspring)
    assert long.ledger["rows"].sum() == len(PLANTS)


def test_a_step_that_nobody_made_stays_open_and_a_leap_does_not():
    table = frame("from,to,count,offspring sprout,dead,20,0 sapling,sapling,9,0 sapling,tree,5,0 tree,tree,14,30")
    moves = read_study(table, Choices()).structure.moves
    assert "sprout -> sapling" in moves
    assert "sprout -> tree" not in moves


def test_a_status_splits_size_classes_and_a_flag_is_a_stage():
    rows = "a,1,1,{no},0 a,2,9,{no},0 a,3,9,{yes},1 b,1,9,{yes},2 b,2,1,{no},0"
    words = frame("id,year,size,status,offspring " + rows.format(no="veg", yes="flo"))
    flags = frame("id,year,size,flowering,offspring " + rows.format(no=0, yes=1))
    choices = Choices(breaks="small,5,large")
    assert read_study(words, choices).structure.stages == ["small veg", "large veg", "large flo"]
    assert read_study(flags, choices).structure.stages == ["small", "large", "flowering"]


def test_missing_is_an_unknown_fate_until_somebody_returns():
    rows = "id,year,stage,offspring a,1,x,1 a,2,x,0 a,3,x,0 b,1,x,0 b,2,missing, c,1,x,0"
    study = read_study(frame(rows), Choices())
    assert (study.structure.hidden, study.fates[:, -1].sum(), study.followed.sum()) == (None, 1, 3)
    study = read_study(frame(rows + " b,3,x,0"), Choices())
    assert (study.structure.hidden, study.fates[:, -1].sum(), study.gaps.count.sum()) == ("unseen", 0, 1)


def test_after_breeding_the_newborn_belong_to_the_step_before():
    table = frame("id,year,stage,offspring a,1,old,5 a,2,old,2 b,1,young,0 b,2,old,1 c,2,young,0")
    study = read_study(table, Choices(stages=["young", "old"], after_breeding=True))
    assert (study.broods.parents.tolist(), study.broods.offspring.tolist()) == ([[0, 2]], [[0, 3]])


def test_recruits_from_a_seed_bank_are_allowed_for():
    cycle = LifeCycle(
        stages=["seed", "plant"],
        moves=["seed -> seed, plant", "plant -> plant"],
        births=["plant => seed, plant"],
        unseen=["seed"],
        fixed={"seed -> seed": {"mean": 0.5, "sd": 0.1}, "seed -> plant": 0.1},
        establishment={"seed": 0.2},
    )
    study = read_study(frame("id,year,stage,seeds a,1,plant,100 a,2,plant,0 b,2,plant,0"), Choices(life_cycle=cycle))
    assert study.from_bank == pytest.approx([100 * 0.2 / (1 - 0.5) * 0.1])
    assert study.known["moves"][:, 0, 0] == pytest.approx([0.5, 0.1])


def test_covariates_split_sites_and_density_is_counted():
    plants = PLANTS.assign(treatment=np.where(PLANTS["id"] % 2, "cut", "left"))
    table = read_study(plants, Choices(), [Formula("treatment + density")]).environments
    assert len(table) == 2 * 3 * 2
    assert set(table.query("year == 2001")["density"]) == {60}
    np.testing.assert_allclose(table.groupby(["site", "year"])["weight"].sum(), 1 / 6)


def test_the_end_of_a_study_written_as_deaths_is_doubted():
    table = pairs().assign(to=lambda rows: rows["to"].where(rows["year"] < 2003, "dead"))
    assert "--not-visited 2004" in read_study(table, Choices()).doubts[0]
    study = read_study(table, Choices(not_visited="2004"))
    assert (study.doubts, set(study.environments["year"])) == ([], {2001, 2002})


def test_seeds_beside_offspring_are_doubted():
    (doubt,) = read_study(PLANTS.assign(seeds=PLANTS["offspring"] * 30), Choices()).doubts
    assert "seed bank" in doubt


def test_plain_counting_of_a_large_study_gives_the_simulators_lambda():
    plants = simulate(years=3, sites=1, individuals=5000, year_sd=0, site_sd=0, seed=1)
    for table, choices in [(plants, Choices()), (plants.drop(columns="offspring"), Choices(parents=["adult"]))]:
        counted = float(plain_counting(read_study(table, choices)).split()[-1].rstrip("."))
        assert counted == pytest.approx(plants.attrs["lambda"], abs=0.015)


BANK = {"stages": ["seed", "x"], "moves": ["seed -> x", "x -> x"], "births": ["x => seed"], "unseen": ["seed"]}
TWO = "id,year,stage,offspring a,1,x,1 a,2,x,0 b,1,x,0"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TWO + " b,2,z,0", {"stages": ["x", "y"]}, r'line 5, column "stage": there is no stage "z"'),
        ("from,to,offspring x,x,1 x,m,0", {}, r'line 3, column "to": there is no stage "m".*--codes'),
        ("id,year,from,to,offspring a,1,x,dead,1 a,2,x,x,0", {}, r'line 3: "a" is alive in 2, but died on line 2'),
        ("id,year,from,to,offspring a,1,x,x,1 a,1,x,x,0", {}, r"line 3: .* two records .* line 2"),
        ("id,year,size a,1,1 a,2,3", {}, "--breaks"),
        ("id,year,stage a,1,x a,2,y", {}, "--parents"),
        (TWO, {"life_cycle": LifeCycle(**BANK)}, r'Nobody is seen in "seed".*\[fixed\]'),
        (TWO, {"survival": "rain"}, 'no column "rain"'),
        (TWO, {"what_if": "survival[y]*2"}, 'use the stage "x"'),
        (TWO, {"correlated": True}, "needs year effects"),
    ],
)
def test_bad_input_is_refused_before_stan(text, options, message):
    with pytest.raises(pdm.InputError, match=message):
        fit(frame(text), **options)
