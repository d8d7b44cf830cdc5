"""Fits that a release saved. They are never regenerated: every later release must open them whole.

Each is a short run, beside the summary.csv that was written with it. The stage-frequency one is of the pea aphids of
Madison 1980, and the others' data are simulated.
"""

from pathlib import Path

import pandas as pd
import pytest

import pydemog as pdm
from pydemog.fits.storage import FORMAT_VERSION
from pydemog.models import MODELS

HERE = Path(__file__).parent


def test_every_model_has_a_fit_in_the_current_format():
    assert {path.stem for path in HERE.glob(f"format_{FORMAT_VERSION}/*.nc")} >= set(MODELS)


@pytest.mark.parametrize("path", sorted(HERE.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_fit_opens_whole(path, tmp_path):
    fit = pdm.load(path)
    then = pd.read_csv(path.with_suffix(".csv"), index_col="variable")[["mean", "sd", "lower", "upper"]]
    now = fit.summary().loc[then.index, then.columns]
    pd.testing.assert_frame_equal(now, then, rtol=1e-6, check_index_type=False, check_dtype=False)
    assert (fit.model, fit.seed) == (path.stem, 1)
    assert len(fit.data)
    assert fit.priors
    assert fit.loo().elpd < 0
    pdm.write_results(fit, tmp_path)
    assert "could not be drawn" not in (tmp_path / "report.html").read_text("utf-8")
