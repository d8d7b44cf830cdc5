"""Tables in every layout, as the observations of each rate."""

import numpy as np
import pytest

from pydemog import InputError
from pydemog.models.integral_projection import fit, simulate
from pydemog.models.integral_projection.data import read_study
from pydemog.models.integral_projection.reading.choices import Choices

LONG = simulate(years=4, individuals=60, seed=1)


def paired(long=LONG):
    later = long.assign(year=long["year"] - 1)[["id", "year", "size"]].rename(columns={"size": "size_next"})
    rows = long.merge(later, how="outer").query("2001 <= year < 2004")
    return rows.assign(survived=(rows["size_next"].notna() * 1.0).where(rows["size"].notna())).reset_index(drop=True)


def read(data, formulas=None, **options):
    return read_study(data, Choices(**options), formulas or {})


def outcomes(study):
    return {
        name: sorted(map(tuple, rows.reindex(columns=["year", "size", "y", "supply"]).fillna(0).round(9).to_numpy()))
        for name, rows in study.observations.items()
    }


def test_every_layout_gives_the_same_observations():
    wide = LONG.pivot(index="id", columns="year")
    wide.columns = [f"{name}_{year}" for name, year in wide.columns]
    pairs = paired()
    logs = pairs.assign(log_size=np.log(pairs["size"]), log_size_next=np.log(pairs["size_next"]))
    theirs = pairs.rename(columns={"size_next": "sizeNext", "survived": "surv", "flowered": "fec0", "fruits": "fec1"})
    expected = outcomes(study := read(LONG))
    assert len(expected["survival"]) == (LONG["year"] < 2004).sum()
    assert [row[2] for row in expected["establishment"]] == LONG.groupby("id")[
        "year"
    ].min().value_counts().sort_index()[1:].tolist()
    assert study.doubts == []
    for data in (
        wide.reset_index(),
        pairs,
        pairs.drop(columns="survived"),
        theirs,
        logs.drop(columns=["size", "size_next"]),
    ):
        other = read(data)
        assert (outcomes(other), other.doubts) == (expected, [])
        np.testing.assert_allclose(np.sort(other.last_sizes), np.sort(study.last_sizes))


def test_recruits_flagged_on_their_own_first_row():
    pairs = paired().dropna(subset="size")
    pairs["age"] = pairs["year"] - pairs.groupby("id")["year"].transform("min") + 5 * (pairs["id"] <= 60)
    found, expected = outcomes(read(pairs, recruits="age < 1")), outcomes(read(LONG))
    assert found["establishment"] == expected["establishment"][:-1]  # The last year's recruits have no row.
    assert (
        len(read(pairs, where="age >= 1", known={"establishment": 1, "recruit_size": 2, "recruit_sd": 1}).starts)
        == (pairs["age"] >= 1).sum()
    )


def test_missing_sizes_and_unknown_fates_are_used_as_far_as_they_go():
    pairs = paired()
    row = pairs.query("survived == 1 and fruits > 0").index
    before = {name: len(rows) for name, rows in read(pairs).observations.items()}
    pairs.loc[row[0], "size_next"] = np.nan  # It still survived.
    pairs.loc[row[1], ["size_next", "survived"]] = np.nan  # It still flowered.
    pairs.loc[row[2], "size"] = np.nan  # It is no recruit, and its fruits still count.
    study = read(pairs)
    lost = {name: before[name] - len(rows) for name, rows in study.observations.items()}
    assert lost == {"survival": 2, "growth": 3, "flowering": 1, "fecundity": 1, "establishment": 0, "recruit_size": 0}
    assert study.totals["supply"].sum() == pairs["fruits"].sum()


def test_overlooked_individuals_do_not_lower_survival():
    data = simulate(years=8, individuals=1500, year_sd=0, seed=1)
    first = ~data["id"].duplicated()
    gappy = data[first | (np.random.default_rng(1).random(len(data)) > 0.1)]
    full, found = (read(each).observations["survival"] for each in (data, gappy))
    assert found["year"].max() == full["year"].max() - 1
    assert found["y"].mean() == pytest.approx(full.query("year < 2007")["y"].mean(), abs=0.02)


def test_a_recruit_has_the_covariates_and_the_parent_of_the_year_before():
    parent = LONG.query("year == 2001").iloc[0]
    data = LONG.assign(rain=LONG["year"] ** 2 % 7, parent=np.where(LONG["id"] > 60, int(parent["id"]), np.nan))
    rows = read(data, {"recruit_size": "1 + rain"}).observations["recruit_size"]
    assert (rows["rain"] == rows["year"] ** 2 % 7).all()
    assert rows.query("year == 2001")["size"].to_numpy() == pytest.approx(np.log(parent["size"]))


def test_offspring_that_are_the_recruits_need_no_establishment():
    pairs = paired().drop(columns=["flowered", "fruits"])
    pairs["offspring"] = 0 * pairs["size"]
    for _, rows in pairs.groupby("year"):
        pairs.loc[rows["size"].nlargest(rows["size"].isna().sum()).index, "offspring"] = 1
    assert list(read(pairs).observations) == ["survival", "growth", "fecundity", "recruit_size"]
    study = read(pairs.assign(offspring=pairs["offspring"] * 10))
    assert "establishment" in study.observations
    assert "--column fruits=offspring" in study.doubts[0]


def test_recruits_from_a_seed_bank_are_not_put_down_to_this_years_seeds_alone():
    made = read(LONG).totals["supply"].to_numpy()
    supply = read(LONG, known={"germination": 0.5, "seed_survival": 0.8}).totals["supply"].to_numpy()
    first = made[0] + made.mean() * 0.4 / 0.6
    np.testing.assert_allclose(supply[:2], [0.5 * first, 0.5 * (made[1] + 0.4 * first)])


def test_fatal_flowering_and_counted_sizes_are_recognised():
    study = read(simulate(years=3, flowering_kills=True, seed=1))
    assert study.cycle.flowering_kills and not study.observations["survival"]["flowered"].any()
    assert not read(LONG).cycle.flowering_kills
    assert read(LONG.assign(size=np.ceil(LONG["size"]))).cycle.regressions["growth"].family == "negative-binomial"


def test_reproduction_of_survivors_alone_is_doubted():
    pairs = paired()
    pairs.loc[pairs["survived"] == 0, ["flowered", "fruits"]] = np.nan
    assert "--survivors-breed" in read(pairs).doubts[0]
    assert read(pairs, survivors_breed=True).doubts == []


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        (None, ["size", "(1|year)"]),
        ("rain", ["size", "rain", "(1|year)"]),
        ("spline(size) + (1|tag)", ["spline(size)", "(1|id)"]),
        ("1 + size", ["size"]),
        ("1", []),
    ],
)
def test_the_defaults_that_a_formula_gets(formula, terms):
    data = LONG.assign(rain=LONG["year"] % 3).rename(columns={"id": "tag"})
    assert read(data, {"survival": formula}).cycle.regressions["survival"].effects.terms == terms


def changed(data, row, **cells):
    data = data.copy()
    data.loc[row, list(cells)] = list(cells.values())
    return data


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (changed(LONG, 3, size=0), {}, r'line 5, column "size": 0.* can\'t be logged.*--missing 0'),
        (changed(paired(), 0, size_next=-1, survived=1), {}, 'line 2, column "size_next".*--size-scale as-is'),
        (changed(paired(), 1, size_next=3, survived=0), {}, 'line 3, column "size_next": the individual is dead'),
        (changed(LONG, 2, flowered=0, fruits=4), {}, 'line 4, column "fruits".*didn\'t flower'),
        (LONG, {"growth_family": "poisson"}, 'line 2, column "size".*not a count'),
        (LONG, {"survival": "size + rian"}, '--survival "size \\+ rian".*no column "rian"'),
        (LONG, {"growth": "log(size)"}, "logged already"),
        (LONG.rename(columns={"size": "dbh"}), {"growth": "dbh", "columns": {"size": "dbh"}}, "write size"),
        (LONG, {"survival": "(1|site)"}, "no column of sites"),
        (LONG, {"clones": "size"}, "no such rate"),
        (LONG, {"growth_sd": "year"}, "only on size"),
        (LONG.query("id <= 60"), {}, "no recruits.*--known establishment"),
        (LONG.query("id <= 60"), {"known": "establishment=0.1"}, "0 measured recruits.*recruit_size=SIZE"),
        (LONG, {"known": "germination=0.1"}, "go together"),
        (LONG, {"known": {"establishmnt": 1}}, 'Did you mean "establishment"'),
        (LONG, {"where": "size"}, "picks out no rows"),
        (LONG, {"size_range": (0, 10)}, "--size-range"),
        (paired().rename(columns={"size": "log_size"}), {}, "different scales"),
    ],
)
def test_bad_input_is_refused_with_its_place(data, options, message, tmp_path):
    data.to_csv(tmp_path / "plants.csv", index=False)
    with pytest.raises(InputError, match=message):
        fit(tmp_path / "plants.csv", **options)
