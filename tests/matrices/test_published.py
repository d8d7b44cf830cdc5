"""Published matrices, against the values that other packages give for them."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pydemog.matrices import ProjectionMatrix
from pydemog.tables import read_matrix

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["orcinus_orca", "bernardelli_beetle", "loggerhead", "teasel_popbio", "rage_mpm1", "tortoise_med_high"]
QUANTITIES = {
    "lmbd": lambda m: m.growth_rate(),
    "w": lambda m: m.stable_stage(),
    "right_perron_vector": lambda m: m.stable_stage(),
    "v": lambda m: m.reproductive_value(),
    "v_first_1": lambda m: m.reproductive_value(relative_to=m.stages[0]),
    "sensitivities": lambda m: m.sensitivity(),
    "elasticities": lambda m: m.elasticity(),
    "damping_ratio": lambda m: m.damping_ratio(),
    "index_of_imprimitivity": lambda m: m.structure().period,
    "R0": lambda m: m.net_reproductive_rate(),
    "T_R0": lambda m: m.generation_time("replacement"),
    "T_a": lambda m: m.generation_time("parent_age"),
    "mu1": lambda m: m.generation_time("cohort"),
    "life_expectancy": lambda m: m.life_expectancy(),
    "life_expectancy_stage2": lambda m: m.life_expectancy(start=m.stages[1]),
    "remaining_life_expectancy": lambda m: m.life_expectancy(by_stage=True),
}
# matpopmod gives no values for these, or an infinite damping ratio, because the beetle is a pure cycle.
BEETLE = {"w": [0.6, 0.3, 0.1], "v": [5 / 9, 10 / 9, 10 / 3], "damping_ratio": 1, "T_R0": 3, "T_a": 3, "mu1": 3}


@pytest.fixture(params=NAMES)
def case(request, field_data):
    folder = field_data / "matrices"
    (A, stages), (U, _), (F, _) = (read_matrix(folder / f"{request.param}_{part}.csv") for part in "AUF")
    expected = json.loads((folder / "expected.json").read_text("utf-8"))
    assert sorted(expected) == sorted(NAMES)
    return request.param, ProjectionMatrix(A, survival=U, fecundity=F, stages=stages), expected[request.param]


def test_values_computed_with_matpopmod(case):
    name, matrix, expected = case
    values = expected["computed_with_matpopmod_0_1_1"] | (BEETLE if name == "bernardelli_beetle" else {})
    for quantity, value in values.items():
        assert_allclose(QUANTITIES[quantity](matrix), value, rtol=1e-9, atol=1e-14, err_msg=quantity)
    structure = matrix.structure()
    assert (structure.irreducible, structure.primitive) == (expected["irreducible"], expected["primitive"])


def test_printed_values(case):
    name, matrix, expected = case
    for quoted in expected["quoted"]:
        found = np.asarray(QUANTITIES[quoted["quantity"]](matrix))
        if (name, quoted["quantity"]) == ("loggerhead", "w"):
            found = found.round(3)
        # Rage's sensitivities are finite differences.
        tolerance = 1e-4 if (name, quoted["quantity"]) == ("rage_mpm1", "sensitivities") else 1e-6
        assert_allclose(found, quoted["value"], rtol=tolerance, err_msg=quoted["quantity"])
