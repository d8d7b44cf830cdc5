import numpy as np
import pytest

from pydemog import Fit
from pydemog.fits.arviz_bridge import _arviz, _is_legacy
from pydemog.fits.loo import relative_efficiency


@pytest.fixture(scope="module")
def az():
    return _arviz()


@pytest.fixture
def data(fit):
    return fit.to_arviz()


def smallest(fit):
    return min((name for name in fit._headline if name in fit.posterior), key=lambda name: fit.posterior[name].size)


def test_summary_agrees(az, fit, data):
    name = smallest(fit)
    ours = fit.posterior[name].mean(["chain", "draw"]).to_numpy().ravel()
    theirs = az.summary(data, var_names=[name], round_to="none")["mean"].to_numpy(float)
    np.testing.assert_allclose(theirs, ours, rtol=1e-5)


def test_loo_agrees_and_compares(az, fit, data):
    (name,) = data.log_likelihood.data_vars
    values = data.log_likelihood[name].to_numpy()
    # Left to itself, ArviZ would take the efficiency from the parameters, and so smooth a tail of another length.
    theirs = az.loo(data, reff=relative_efficiency(values.reshape(*values.shape[:2], -1)))
    # The pooled model's own `loo` is another estimator, which needs fewer draws. Its tests hold it to refits.
    assert float(theirs.elpd_loo if _is_legacy() else theirs.elpd) == pytest.approx(Fit.loo(fit).elpd, rel=1e-5)
    worse = fit.to_arviz()
    worse.log_likelihood[name] = worse.log_likelihood[name] - 1
    assert list(az.compare({"worse": worse, "fit": data}).index) == ["fit", "worse"]


def test_trace_plot(az, fit, data):
    drawn = az.plot_trace(data, var_names=[smallest(fit)])
    axes = np.ravel(drawn) if _is_legacy() else drawn.viz["figure"].item().axes
    assert any(ax.lines for ax in axes)


def test_predictive_plot(az, data):
    if _is_legacy():
        axes = np.ravel(az.plot_ppc(data, num_pp_samples=10))
    else:
        axes = az.plot_ppc_dist(data, num_samples=10).viz["figure"].item().axes
    assert any(ax.lines for ax in axes)
