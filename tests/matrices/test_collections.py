"""Many matrices in one call, and the files of COMPADRE."""

import warnings

import numpy as np
import pandas as pd
import pytest
import rdata
from numpy.testing import assert_allclose

from pydemog.errors import InputError
from pydemog.matrices import MatrixCollection, ProjectionMatrix, read_compadre
from pydemog.matrices.batches import QUANTITIES
from tests.matrices.awkward import CASES
from tests.matrices.plain import radius

U, F = CASES["ordinary"]
UNKNOWN = np.full(U.shape, np.nan)


def assert_every_gap_has_a_reason(table):
    for name in QUANTITIES:
        assert (np.isfinite(table[name]) == (table[f"{name}_reason"] == "")).all(), name


def test_each_row_is_that_matrix_on_its_own():
    matrices = {name: ProjectionMatrix(survival=parts[0], fecundity=parts[1]) for name, parts in CASES.items()}
    table = MatrixCollection(matrices).analyse()
    assert_every_gap_has_a_reason(table)
    methods = {"lambda": "growth_rate"} | {
        name: name for name in ("net_reproductive_rate", "life_expectancy", "inertia")
    }
    for label, matrix in matrices.items():
        for column, method in methods.items():
            with warnings.catch_warnings(record=True, action="always") as caught:
                assert_allclose(table.loc[label, column], getattr(matrix, method)(), rtol=1e-9)
            reason = table.loc[label, f"{column}_reason"]
            assert not reason or reason.split("some stage")[0] in str(caught[-1].message)


def test_an_unknown_rate_is_never_zero():
    table = MatrixCollection(
        {
            "no clones": {"A": U + F, "survival": U, "fecundity": F, "clonal": UNKNOWN},
            "hidden clones": {"A": U + 2 * F, "survival": U, "fecundity": F, "clonal": UNKNOWN},
            "undivided": {"A": U + F, "survival": UNKNOWN, "fecundity": UNKNOWN},
            "no fecundity": {"survival": U, "fecundity": UNKNOWN},
            "a gap": np.where(F > 0, np.nan, U),
        }
    ).analyse()
    assert_every_gap_has_a_reason(table)
    assert_allclose(table["lambda"], [radius(U + F), radius(U + 2 * F), radius(U + F), np.nan, np.nan])
    assert table["net_reproductive_rate_reason"].tolist() == [
        "",
        "the parts don't add up to the whole matrix",
        "every survival rate is unknown",
        "every rate is unknown",
        "at least one rate is unknown",
    ]


@pytest.fixture
def database(tmp_path):
    """Simulated matrices, in the list that the website gives."""
    metadata = pd.DataFrame({"Family": ["Poaceae", "Poaceae", "Fabaceae"], "Lat": [10.0, np.nan, 50.0]})
    parts = [(U, F), (U[1:, 1:], F[:2, 1:]), (U, 2 * F)]
    mat = [{"matA": u + f, "matU": u, "matF": f, "matC": u * np.nan} for u, f in parts]
    rdata.write_rda(tmp_path / "db.RData", {"compadre": {"metadata": metadata, "mat": mat}})
    return tmp_path / "db.RData"


def test_selection(database):
    collection = read_compadre(database)
    assert list(collection.select("family=poaceae")) == [1, 2]
    assert list(collection.select("Lat>=20")) == list(collection.select("Lat!=10")) == [3]
    assert list(collection.select(collection.metadata["Lat"] < 20, Family=["Poaceae", "Fabaceae"])) == [1]
    assert_allclose(collection[3].fecundity, 2 * F)
    with pytest.raises(InputError, match='Did you mean "Poaceae"'):
        collection.select(Family="Poacea")


def test_command(database, run, tmp_path):
    run("analyse", database, "--select", "Family=Poaceae", "--start", "2", "--strict", "--out", tmp_path / "out")
    table = pd.read_csv(tmp_path / "out/matrices.csv", index_col="matrix")
    assert table["stages"].to_dict() == {1: 3, 2: 2}
    assert_allclose(table.loc[1, "life_expectancy"], np.linalg.inv(np.eye(3) - U)[:, 1].sum())
    assert "--target doesn't apply" in run("analyse", database, "--target", 1, "--out", tmp_path, status=2).stderr


def test_compadre_sample(field_data):
    path = field_data / "compadre_sample.rda"
    with warnings.catch_warnings(action="ignore"):
        wholes = [np.asarray(each.matA) for each in rdata.read_rda(path)["Compadre"].data["mat"]]
    table = read_compadre(path).analyse()
    assert_allclose(table["lambda"], [np.nan if np.isnan(A).any() else radius(A) for A in wholes], rtol=1e-7, atol=1e-9)
    assert table["lambda"].count() == 148
    assert_every_gap_has_a_reason(table)
