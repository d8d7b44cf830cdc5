"""The Clarkia plots as published, against values computed independently under the paper's priors."""

import pytest

from pydemog import pooled_survival as pooled
from pydemog.models.pooled_survival.data import POOLINGS

REFERENCES = {
    ("beta", "site"): {"mode": (0.1685, 0.0198), "concentration": (27.6, 9.1)},
    ("beta", "site,year"): {
        "mode": (0.0117, 0.0103),
        "concentration": (4.256, 0.235),
        "survival[BG,2006]": (0.0990, None),
    },
}


@pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")  # the test reads them from the diagnostics
@pytest.mark.parametrize(("pooling", "group"), [("beta", "site"), *((pooling, "site,year") for pooling in POOLINGS)])
def test_every_scheme(field_data, pooling, group):
    fit = pooled.fit(
        field_data / "clarkia_plots.csv", pooling=pooling, group=group, priors="paper", seed=1, engine="embedded"
    )
    summary, notes = fit.summary(), " ".join(fit.notes)
    answers = fit.diagnostics()
    assert (answers.reading_ok, answers.sampler_ok, answers.model_ok) == (True, True, False)
    assert any("Use --pooling logit --plot-effects" in warning for warning in answers.warnings)
    reason = "the estimates disagree with plain counting" if pooling == "none" else "plots differ more than the model"
    assert fit.findings()[0].startswith(f"Not reliable ({reason}")
    assert "18,217 of 127,922 individuals survived, or 0.142" in fit.findings()[0]
    assert "422 of 9,000 plots have more successes than trials" in notes
    assert "200 of 9,000 plots have a missing count" in notes
    if pooling == "complete":
        assert summary.loc["survival", "mean"] == pytest.approx(0.14241, abs=5e-6)
    for name, (mean, sd) in REFERENCES.get((pooling, group), {}).items():
        row = summary.loc[name]
        assert row["mean"] == pytest.approx(mean, abs=4 * row["sd"] / row["ess_bulk"] ** 0.5)
        assert sd is None or row["sd"] == pytest.approx(sd, rel=0.1)


def test_maximum_likelihood(field_data):
    table = pooled.estimates(field_data / "clarkia_plots.csv")
    assert table.loc[("BG", "2006"), "mle"] == pytest.approx(0.095745, abs=5e-7)
    assert table["mle"].isna().sum() == 23
