"""The standalone programs against plain implementations, their example files, and bad data."""

import numpy as np
import pytest

from pydemog import EngineError
from pydemog.engines import LogDensity
from studies.twins import FOLDER
from tests.standalone import plain
from tests.standalone.studies import EXAMPLES, example_data

# Made up, with a missing value of every kind that a program allows, and with priors that aren't flat.
AWKWARD = {
    "stage_frequency": {
        "S": 4,
        "N": 4,
        "day": [3, 4, 7, 9],
        "units": [10, 0, 2.5, 10],
        "total": [40, 0, 17, 70],
        "staged": [[9, 5, 0, 3], [20, 9, 7, 4], [0, 0, 0, 0], [31, 12, 9, 9]],
        "max_fecundity": 3,
        "max_initial": 2,
    },
    "seedling_survival": {
        "Q": 3,
        "T": 3,
        "O": [[2, 6, 0], [0, -1, 1], [4, 3, 3]],
        "N": [[1, 3, 2], [2, 1, 0], [-1, 5, 1]],
        "p_Old_prior": [2, 3],
        "p_New_prior": [1.5, 4],
        "f_New_prior": [5, 2],
    },
    "pooled_survival": {
        "J": 2,
        "K": 2,
        "N": 5,
        "site": [1, 2, 1, 1, 2],
        "year": [1, 1, 2, 1, 1],
        "n": [9, 4, 12, 0, 7],
        "y": [2, 4, 1, 0, 3],
        "omega_prior": [2, 3],
    },
    "usher_mixture": {
        "S": 3,
        "L": 3,
        "K": 2,
        "stayed": [[9, 4, 2], [5, 0, 0], [7, 6, 5]],
        "moved": [[3, 1], [0, 0], [1, 2]],
        "died": [[1, 0, 1], [4, 0, 0], [0, 1, 0]],
        "recruits": [2, 0, 1],
        "width": [5, 10],
        "alpha_prior": [2, 0.5],
        "f_prior": [1.5, 9],
    },
    "clonal_plant": {
        "T": 4,
        "site": [1, 2, 1, 2],
        "R": [4, 3, 2, 2],
        "m": [4, 1, -1, -1],
        "b": [2, 1, -1, 3],
        "size_now": [5, 9, 3, 0, 12, 7, 4, 6, 8, 5, 2],
        "Z": [0, 2, 1, 0, 2, 2, 3, 0, 2, 0, 1],
        "size_next": [6, 0, 0, 5, 0, 0, 0, 8, 0, 4, 0],
        "W": [0, 4, 0, 0, 3, 0, 0, 0, 2, 0, 0],
        "V": [1, 0, 0, 1, 0, 1, 0, 1, 0, 0, 0],
        "theta": 1.5,
        "detection_prior": [2, 3],
    },
}
VARIANTS = [
    *((program, {}) for program in AWKWARD),
    ("stage_frequency", {"total": [90, 0, 9, 15]}),  # a falling population
    ("stage_frequency", {"S": 2, "staged": [[9, 5], [20, 9], [0, 0], [31, 12]]}),
    ("pooled_survival", {"kappa_is_gamma": 1, "kappa_prior": [0.5, 0.1]}),
    ("usher_mixture", {"K": 1}),
    ("clonal_plant", {"estimate_detection": 0}),
]


def build(program, changes):
    data = {name: np.array(value) for name, value in (example_data(program) | AWKWARD[program] | changes).items()}
    return data, LogDensity(str(FOLDER / f"{program}.stan"), data)


@pytest.mark.parametrize(("program", "changes"), VARIANTS, ids=str)
def test_the_density_is_the_papers_likelihood_times_its_prior(program, changes):
    data, density = build(program, changes)

    def model(point):
        return getattr(plain, program)(data, density.evaluate(point))

    def parameters(point):
        return np.concatenate([np.ravel(part) for part in model(point)[2]])

    gaps = []
    for point in np.random.default_rng(1).normal(0, 0.4, (3, density.size)):
        log_lik, log_prior, _ = model(point)
        np.testing.assert_allclose(density.evaluate(point)["log_lik"], log_lik, atol=1e-4, rtol=0)
        start = parameters(point)
        jacobian = [(parameters(point + step) - start) / 1e-7 for step in 1e-7 * np.eye(density.size)]
        gaps.append(density(point)[0] - np.sum(log_lik) - log_prior - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-4


@pytest.mark.parametrize("program", ["stage_frequency", "usher_mixture"])
def test_matrix_results_match_numpy(program):
    _, density = build(program, {})
    out = density.evaluate(np.random.default_rng(2).normal(0, 0.4, density.size))
    for group in np.ndindex(np.shape(out["lambda"])):
        A = out["A"][group]
        (values, right), (left_values, left) = np.linalg.eig(A), np.linalg.eig(A.T)
        growth, w, v = values.real.max(), right[:, values.real.argmax()].real, left[:, left_values.real.argmax()].real
        sensitivity = np.outer(v, w) / (v @ w)
        expected = {"lambda": growth, "w": w / w.sum(), "v": v * w.sum() / (v @ w)}
        for name, value in (expected | {"sensitivity": sensitivity, "elasticity": sensitivity * A / growth}).items():
            np.testing.assert_allclose(out[name][group], value, rtol=1e-8, err_msg=name)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_file_holds_the_bundled_data(name):
    written, expected = example_data(name), EXAMPLES[name]().data
    assert written.keys() == expected.keys()
    for key, value in expected.items():
        np.testing.assert_allclose(written[key], value, rtol=1e-4, err_msg=key)


def test_every_program_stands_alone_and_has_an_example():
    assert {path.stem for path in FOLDER.glob("*.stan")} == set(AWKWARD)
    assert {path.stem for path in FOLDER.glob("*.json")} == set(EXAMPLES)
    assert not any("#include" in path.read_text("utf-8") for path in FOLDER.glob("*.stan"))


BAD = [
    ("stage_frequency", {"day": [3, 4, 4, 9]}, "in order"),
    ("stage_frequency", {"total": [40, 3, 17, 70]}, r"but units\[2\] is 0"),
    ("stage_frequency", {"total": [0, 0, 0, 0]}, "no population"),
    ("stage_frequency", {"total": [40, 0, -1, 70]}, "total"),
    ("stage_frequency", {"clumping_rate": 0}, "above 0"),
    ("seedling_survival", {"O": [[2, -1, 0], [0, -1, 1], [4, -1, 3]]}, "two years running"),
    ("seedling_survival", {"f_New_prior": [0, 1]}, "above 0"),
    ("pooled_survival", {"y": [2, 5, 1, 0, 3]}, "more than the 4 seedlings"),
    ("pooled_survival", {"site": [1, 3, 1, 1, 2]}, "site"),
    ("pooled_survival", {"kappa_prior": [20, 0]}, "above 0"),
    ("usher_mixture", {"stayed": np.zeros((3, 3), int), "died": np.zeros((3, 3), int)}, "Species 2 has no trees"),
    ("usher_mixture", {"K": 4}, "K"),
    ("usher_mixture", {"beta_prior": [0, 1]}, "above 0"),
    ("clonal_plant", {"m": [1, 1, -1, -1]}, "at least the 2 flagged"),
    ("clonal_plant", {"m": [-1] * 4}, "No site-year has a count"),
    ("clonal_plant", {"Z": [1, 2, 1, 0, 2, 2, 3, 0, 2, 0, 1]}, "Ramet 1 has a size_next"),
    ("clonal_plant", {"W": [0, 4, 1, 0, 3, 0, 0, 0, 2, 0, 0]}, "Ramet 3 has flower heads"),
    ("clonal_plant", {"site": [1, 1, 1, 1]}, "needs a ramet with a size"),
    ("clonal_plant", {"theta": 0}, "above 0"),
]


@pytest.mark.parametrize(("program", "changes", "message"), BAD, ids=[f"{row[0]}: {row[2]}" for row in BAD])
def test_bad_data_are_rejected(program, changes, message):
    with pytest.raises(EngineError, match=f"with these data: .*{message}"):
        build(program, changes)
