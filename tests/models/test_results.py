import inspect
import json
import pickle
import shutil

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import pydemog as pdm
from pydemog import models
from pydemog._resources import DATA


def test_the_example_samples_cleanly(results):
    checks = json.loads((results / "diagnostics.json").read_text())
    assert (checks["engine"], checks["divergences"], checks["sampler_ok"]) == ("embedded", 0, True), checks
    assert checks["max_r_hat"] <= 1.01
    assert checks["min_ess_bulk"] >= 400


def test_summary_csv_is_the_loaded_fits_summary_unrounded(results, fit):
    written = pd.read_csv(results / "summary.csv", index_col="variable", float_precision="round_trip")
    assert list(written.columns) == ["mean", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat", "median"]
    assert written.index.is_unique
    pd.testing.assert_frame_equal(written, fit.summary(), rtol=1e-12, check_index_type=False, check_dtype=False)


def test_a_fit_saves_and_pickles_whole(fit, tmp_path):
    fit.save(tmp_path / "again.nc")
    for copy in pdm.load(tmp_path / "again.nc"), pickle.loads(pickle.dumps(fit)):
        assert type(copy) is type(fit)
        xr.testing.assert_identical(copy.tree, fit.tree)
        pd.testing.assert_frame_equal(copy.data, fit.data)
        assert (copy.seed, copy.priors, copy.options, copy.notes) == (1, fit.priors, fit.options, fit.notes)
    assert {"posterior", "sample_stats", "log_likelihood", "posterior_predictive", "observed_data"} <= set(fit.tree)


def test_a_fit_displays_its_summary_and_diagnostics(fit):
    for text in repr(fit), fit._repr_html_():
        assert "passed its checks" in text
        assert any(name in text for name in fit._headline)


def test_the_main_plot_takes_and_returns_axes_and_leaves_settings_alone(fit):
    settings = dict(matplotlib.rcParams)
    count = np.size(fit.plot())
    given = Figure().subplots(1, count)
    returned = np.ravel(fit.plot(ax=given))
    assert list(returned) == list(np.ravel(given))
    assert all(isinstance(ax, Axes) and ax.has_data() for ax in returned)
    assert dict(matplotlib.rcParams) == settings
    plots = [method for name, method in inspect.getmembers(type(fit), callable) if name.startswith("plot")]
    assert all("ax" in inspect.signature(method).parameters for method in plots)


def test_the_report_loads_with_no_errors_and_no_requests(results):
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("Chromium is not installed")
    problems, requests = [], []
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(offline=True, viewport={"width": 1280, "height": 800})
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto((results / "report.html").as_uri())
        widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
        headings, text = page.locator("h2").all_inner_texts(), page.inner_text("body")
        assert page.evaluate("document.documentElement.scrollWidth") <= 1280
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [(results / "report.html").as_uri()]
    assert widths
    assert all(widths)
    assert "could not be drawn" not in text
    assert {"Findings", "Can these results be trusted?", "What was done to the data", "Priors", "Methods"} <= set(
        headings
    )


def test_simulated_data_repeat_and_say_that_they_are_simulated(model, run, tmp_path):
    for folder, seed in ("a", 3), ("b", 3), ("c", 4):
        run("simulate", model, "--out", tmp_path / folder, "--seed", seed)
    a, b, c = ({path.name: path.read_bytes() for path in (tmp_path / folder).iterdir()} for folder in "abc")
    assert a == b != c
    assert all(name.startswith("simulated_") for name in a)


def test_every_bundled_table_has_its_source(example):
    sources = "".join(path.read_text("utf-8") for path in DATA.glob("*.md"))
    assert all(file in sources for file in example.files)


def test_the_public_names_are_documented_and_typed(model):
    package = getattr(pdm, model.replace("-", "_"))
    assert {"fit", "simulate", "Priors", models.spec(model).fit_class.__name__} <= set(package.__all__)
    for name in package.__all__:
        member = getattr(package, name)
        assert inspect.getdoc(member), name
        if inspect.isfunction(member):
            assert "Parameters\n---" in inspect.getdoc(member), name
            assert "return" in member.__annotations__, name


@pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")
def test_only_fits_of_the_same_observations_are_ranked(fit):
    other = pickle.loads(pickle.dumps(fit))
    assert pdm.compare({"a": fit, "b": other})["difference"].tolist() == [0, 0]
    other._groups["observed_data"] = other._groups["observed_data"] + 1
    with pytest.raises(pdm.InputError, match='"b" has another model or other data'):
        pdm.compare({"a": fit, "b": other})
