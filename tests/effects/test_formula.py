import json

import numpy as np
import pandas as pd
import pytest

from pydemog import InputError
from pydemog.effects import Design, Formula
from pydemog.tables import Columns, read_table

FRAME = pd.DataFrame(
    {
        "site": ["1", "2", "10"] * 4,
        "canopy": ["gap", "gap", "NA", "NA"] * 3,
        "light (%)": [1.0, 4, 2, 8, 5, 7, 3, 9, 11, 6, 0, 12],
        "soil.pH": np.linspace(4, 7, 12) ** 1.5,
        "year": [2001] * 6 + [2002] * 6,
    }
)


def build(text, frame=FRAME):
    columns = Columns(read_table(frame), {"site": []})
    formula = Formula(text, option="--covariates")
    variables = formula.read(columns, labels=["site"])
    columns.check()
    return formula.design(variables), variables


def test_columns_match_those_worked_by_hand():
    design, variables = build("~ canopy * log(`light (%)` + 1) + site + C(year) + I(soil.pH^2)")
    light, gap = np.log(FRAME["light (%)"] + 1), FRAME.canopy == "NA"
    expected = {
        "canopy=NA": gap,
        "log(light (%) + 1)": light,
        "site=2": FRAME.site == "2",
        "site=10": FRAME.site == "10",
        "year=2002": FRAME.year == 2002,
        "I(soil.pH ^ 2)": FRAME["soil.pH"] ** 2,
        "canopy=NA:log(light (%) + 1)": gap * light,
    }
    assert design.names == list(expected)
    np.testing.assert_allclose(design.matrix(variables), np.column_stack(list(expected.values())))


def test_without_an_intercept_every_level_has_a_column():
    design, _ = build("0 + site")
    assert not design.intercept
    assert design.names == ["site=1", "site=2", "site=10"]


def test_a_saved_design_gives_new_rows_the_fitted_levels_and_scales():
    design, variables = build("scale(soil.pH) + C(year) + canopy + I(`light (%)` > 4)")
    restored = Design(**json.loads(json.dumps(design.to_dict())))
    np.testing.assert_allclose(restored.matrix(FRAME.iloc[[7]]), design.matrix(variables)[[7]])
    assert design.matrix(variables)[:, 0].std(ddof=1) == pytest.approx(1)
    with pytest.raises(InputError, match='no effect for "shade"'):
        restored.matrix(FRAME.assign(canopy="shade"))
    with pytest.raises(InputError, match='needs a column "year"'):
        restored.matrix(FRAME.drop(columns="year"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("canpy", 'Did you mean "canopy"'),
        ("alive ~ canopy", "no response"),
        ("(year | site)", "Slopes can't vary"),
        ("year * (1 | site)", "a term of its own"),
        ("(1 | stie)", 'Did you mean "site"'),
        ("canopy +", "can't be read"),
        ("year^2", r"Write I\(year\*\*2\)"),
        ("poly(year, 2)", "not allowed"),
        ("I(year.real())", "not allowed|names no column"),
        ("I([x for x in year])", "can't be read|not allowed"),
        ("log(`light (%)`)", r'line 12, column "light \(%\)": log.* is undefined'),
        ("log(canopy)", "is not a number"),
        ("year + I(2 * year)", r"I\(2 \* year\).* can't be estimated"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=message):
        build(text)


def test_a_formula_runs_no_code(tmp_path):
    with pytest.raises(InputError):
        build(f"I(open('{tmp_path / 'made'}', 'w'))")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "groupings", "covariates"),
    [
        (None, {}, []),
        ("~ 1", {}, []),
        ("rain + (1|year)", {("year",): True}, ["rain"]),
        ("( 1 | site / plot ) + (1|plot:site)", {("site",): True, ("site", "plot"): True}, []),
        ("(1|`a:b | c`:block) + log(`x + y` + 1)", {("a:b | c", "block"): True}, ["x + y"]),
        ("Year + (1|quadrat)", {("quadrat",): True, ("year",): False}, []),
        ("year + year:light", {}, ["year", "light"]),
    ],
)
def test_terms_are_sorted_into_groupings_and_covariates(text, groupings, covariates):
    formula = Formula(text, factors=["year"])
    assert (formula.groupings, formula.covariates) == (groupings, covariates)


def test_terms_can_be_left_out():
    formula = Formula("a * b + year + (1 | site)", factors=["year"])
    assert formula.without("a * b").variables == ["site", "year"]
    assert formula.fixed().terms == ["a * b", "year"]
    with pytest.raises(InputError, match="not both"):
        Formula("year + (1|year)", factors=["year"])


def test_a_grouping_is_read_as_labels_unless_it_is_also_a_trend():
    assert build("canopy + (1|year)")[1]["year"].iloc[0] == "2001"
    assert build("year + (1|year)")[0].names == ["year"]


def test_a_spline_is_the_natural_one_and_goes_on_straight():
    x = np.linspace(0, 1, 41) ** 2
    design = Formula("spline(x, 4)").design(pd.DataFrame({"x": x}))
    new = np.linspace(-1, 2, 61)
    ours = Design(**json.loads(json.dumps(design.to_dict()))).matrix(pd.DataFrame({"x": new}))
    # The same curves from truncated powers (Hastie, Tibshirani and Friedman 2009, section 5.2.1).
    knots = np.quantile(x, [0, 0.25, 0.5, 0.75, 1])
    cubes = np.maximum(new[:, None] - knots, 0) ** 3
    steps = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    plain = np.column_stack([np.ones(61), new, steps[:, :-1] - steps[:, -1:]])
    np.testing.assert_allclose(plain @ np.linalg.lstsq(plain, ours)[0], ours, atol=1e-9)
    assert np.linalg.matrix_rank(ours) == 4


def test_splines_interact_and_refuse_odd_sizes():
    assert len(Formula("spline(log(soil.pH), 2) * canopy").design(FRAME).names) == 5
    with pytest.raises(InputError, match="2 to 10 coefficients"):
        Formula("spline(light, df=4)")
