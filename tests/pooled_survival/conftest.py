import pytest

import pydemog as pdm


@pytest.fixture(scope="session")
def plots():
    """A small table in which S1 has no trials in 2001, S2 wasn't visited in 2002, and plots have a covariate."""
    table = pdm.pooled_survival.simulate(sites=5, years=5, plots=3, trials=15, seed=3).drop(columns="true_survival")
    table.loc[(table["site"] == "S1") & (table["year"] == 2001), ["trials", "successes"]] = 0
    table = table[(table["site"] != "S2") | (table["year"] != 2002)].reset_index(drop=True)
    return table.astype({"trials": int}).assign(shade=lambda rows: 10.0 * (rows.index % 7))


@pytest.fixture(scope="session")
def fits(plots):
    """The fit of that table under a scheme, made once."""
    made = {}

    def fit(pooling, **options):
        key = (pooling, *options.items())
        if key not in made:
            made[key] = pdm.pooled_survival.fit(plots, pooling=pooling, seed=1, engine="embedded", **options)
        return made[key]

    return fit
