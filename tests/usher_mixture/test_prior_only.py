import numpy as np
import pytest
from scipy import stats

import pydemog as pdm
from pydemog.models.usher_mixture import Priors, fit

pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")


def test_the_draws_have_the_priors_distributions(forest):
    priors = Priors(transition_concentration=2, concentration_median=3, fecundity_shape=4, fecundity_rate=50)
    result = fit(forest.trees, breaks=forest.breaks, groups=2, priors=priors, prior_only=True, seed=1)
    draws = result.posterior
    expected = [
        (draws["fecundity"], stats.gamma(4, scale=1 / 50)),
        (draws["transition"].sel(move="15-20 to dead"), stats.beta(2, 4)),
        (draws["transition"].sel(move="60+ to dead"), stats.beta(2, 2)),
        (draws["size_concentration"], stats.lognorm(1.5, scale=3)),
    ]
    for values, distribution in expected:
        assert stats.kstest(values.values.ravel(), distribution.cdf).statistic < 0.03
    # A share of a symmetric Dirichlet over 8 classes has the variance (1/8)(7/8) / (8α + 1).
    scaled = (draws["size_distribution"] - 1 / 8) ** 2 * (8 * draws["size_concentration"] + 1)
    assert float(scaled.mean()) == pytest.approx(7 / 64, rel=0.03)


def test_a_saved_run_has_the_usual_variables_and_refuses_what_needs_data(forest, fitted, tmp_path):
    pdm.write_results(fit(forest.trees, breaks=forest.breaks, groups=3, prior_only=True, seed=1), tmp_path)
    result = pdm.load(tmp_path)
    assert result.summary().index.equals(fitted.summary().index)
    np.testing.assert_allclose(result.matrix.growth_rate(), result.posterior["lambda"])
    found = result.diagnostics()
    assert found.draws_from == "exact" and "centred on this forest" in " ".join(found.warnings)
    assert result.findings()[0].startswith("Before the data, lambda[1]")
    for method in (result.groups, result.group_counts, result.attributes, result.plot, lambda: result.forecast(2)):
        with pytest.raises(pdm.InputError, match="ignored the observations"):
            method()
