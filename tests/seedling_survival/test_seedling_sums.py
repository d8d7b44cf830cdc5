"""stan/functions/seedling_sums.stan against plain sums."""

import itertools

import numpy as np
import pytest
from scipy.special import gammaln, logsumexp, xlogy

from pydemog._resources import STAN
from pydemog.engines import LogDensity

PROGRAM = """
functions { %s }
data { int n; vector[n] n_old; vector[n] n_new; vector[n] total; vector[n] unseen; int steps; }
parameters { vector[n] log_a; vector[n] log_b; vector[n] log_mu; }
transformed parameters {
  vector[n] value = log_coefficient(n_old, n_new, total, exp(log_a), exp(log_b), unseen .* exp(log_mu), steps);
}
model { target += sum(value); }
generated quantities { array[2] int splits = {count_splits(3, 2, 4, 0), count_splits(3, 2, 4, 1)}; }
"""


def log_choose(n, k):
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def by_summing(old, new, total, unseen, log_a, log_b, log_mu):
    """The log coefficient and its gradient, which is the mean split."""
    x, y = np.arange(min(old, total) + 1)[:, None], np.arange(min(new, total) + 1)[None]
    z = np.maximum(total - x - y, 0)
    terms = log_choose(old, x) + x * log_a + log_choose(new, y) + y * log_b + z * log_mu + xlogy(z, unseen)
    terms = np.where(x + y <= total, terms - gammaln(z + 1), -np.inf)
    value = logsumexp(terms)
    weights = np.exp(terms - value)
    return value, (weights * x).sum(), (weights * y).sum(), (weights * z).sum()


@pytest.fixture
def check(tmp_path):
    program = tmp_path / "sums.stan"
    program.write_text(PROGRAM % (STAN / "functions" / "seedling_sums.stan").read_text("utf-8"), "utf-8")

    def run(counts, logs, tolerance):
        old, new, total, unseen = np.transpose(counts)
        steps = 4 + int(np.ceil(np.log2(total.max())))
        data = {"n": len(old), "n_old": old, "n_new": new, "total": total, "unseen": unseen, "steps": steps}
        density, point = LogDensity(str(program), data), np.transpose(logs).ravel()
        expected = np.array([by_summing(*cell, *log) for cell, log in zip(counts, logs, strict=True)])
        values = density.evaluate(point)
        np.testing.assert_allclose(values["value"], expected[:, 0], rtol=0, atol=tolerance)
        np.testing.assert_allclose(density(point)[1], expected[:, 1:].T.ravel(), rtol=1e-7, atol=1e-6)
        return values

    return run


def test_any_total_under_any_rates(check):
    rng = np.random.default_rng(1)
    old, new = np.floor(np.exp(rng.uniform(0, 5.5, (2, 1500)))).astype(int) - 1
    unseen = (rng.random(1500) < 0.7) | (old + new == 0)
    total = 1 + np.floor(rng.random(1500) * (old + new + 60 * unseen)).astype(int)
    values = check(np.column_stack([old, new, total, unseen]), rng.normal(0, 4, (1500, 3)), 1e-9)
    ways = [(x, y) for x in range(4) for y in range(3)]
    assert list(values["splits"]) == [sum(x + y == 4 for x, y in ways), sum(x + y <= 4 for x, y in ways)]


def test_far_tails_and_totals_on_the_edge(check):
    cells = [(5000, 2, 21, 1), (1, 0, 5000, 1), (0, 5000, 4999, 1), (5000, 3, 5003, 0), (5000, 40, 5000, 1)]
    cells += [(300, 300, 300, 0), (300, 300, 301, 0), (300, 300, 600, 1), (21, 0, 21, 0), (10**6, 10, 30, 1)]
    cases = list(itertools.product(cells, itertools.product((-20, 0, 15), (-20, 0, 15), (-25, 0, 9))))
    # The values reach 1e5, so rounding alone takes more than 1e-9.
    check(np.array([cell for cell, _ in cases]), np.array([logs for _, logs in cases], dtype=float), 2e-8)
