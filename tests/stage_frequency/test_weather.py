"""Weather: reading it, recovering its effects, and forecasts under it."""

import numpy as np
import pandas as pd
import pytest

import pydemog as pdm
from pydemog.fits.fit import flat
from pydemog.models import stage_frequency as sf
from pydemog.models.stage_frequency.analyses import dynamics
from pydemog.models.stage_frequency.analyses.posterior import rates_of
from pydemog.models.stage_frequency.assumptions.weather import WeatherEffects
from pydemog.models.stage_frequency.data import read_surveys
from pydemog.models.stage_frequency.reading.weather import degree_days, read_weather

STAGES = ["young", "old", "adult"]
MATRIX = pd.DataFrame([[0.6, 0, 1.5], [0.3, 0.6, 0], [0, 0.3, 0.7]], STAGES, STAGES)
DAY = np.arange(35)
WEATHER = pd.DataFrame({"day": DAY, "temperature": 16 + 8 * np.sin(DAY / 3), "rain": DAY * 7 % 11})
COEFFICIENTS = {"survival": {"rain": -0.1}}
SURVEYS = sf.simulate(
    MATRIX, days=range(0, 25, 2), weather=WEATHER, base_temperature=5, coefficients=COEFFICIENTS, seed=1
)


@pytest.fixture(scope="module")
def fit(quietly):
    return quietly(SURVEYS, weather=WEATHER, base_temperature=5, survival="rain", threshold=60, chains=2, draws=1000)


def test_the_effects_are_recovered(fit):
    summary = fit.summary(probability=0.99)
    truth = {"lambda": np.abs(np.linalg.eigvals(MATRIX)).max(), "survival_coefficient[rain]": -0.1}
    truth["stage_degree_days[young]"] = (WEATHER["temperature"][:24] - 5).mean() / 0.4
    for name, value in truth.items():
        assert summary.loc[name, "lower"] < value < summary.loc[name, "upper"], name
    answers = fit.diagnostics()
    assert (answers.reading_ok, answers.sampler_ok, answers.model_ok) == (True, True, True)


def test_forecasts_step_as_stan_does(fit):
    model, posterior = fit._model, fit.posterior
    path = dynamics.project(rates_of(model, posterior), flat(posterior["initial"]), model.surveys.steps)
    np.testing.assert_allclose(path, flat(posterior["abundance"]), rtol=1e-8)


def test_forecasts_under_given_weather(fit):
    later = WEATHER[WEATHER["day"] >= 24]
    np.testing.assert_allclose(fit.forecast(), fit.forecast(weather=later))
    frozen = fit.forecast(weather=later.assign(temperature=0)).sel(stage="adult")
    assert (frozen.diff("time") < 0).all()  # nothing matures below the base temperature
    with pytest.raises(pdm.InputError, match="missing or incomplete for day 35 to day 43"):
        fit.forecast(20, weather=later)
    with pytest.warns(pdm.PydemogWarning, match="from day 35, so from there the forecast assumes the surveys' average"):
        fit.forecast(20)


def test_the_chance_of_passing_a_threshold(fit, tmp_path):
    total = fit.forecast().sum("stage")
    threshold = float(total[:, :, 5].median())
    table = fit.threshold_chance(threshold)
    assert table["chance_then"].iloc[5] == pytest.approx(0.5, abs=0.01)
    assert table["chance_by_then"].iloc[-1] == (total.max("time") >= threshold).mean()
    assert table["chance_by_then"].is_monotonic_increasing
    fit.save(tmp_path / "fit.nc")
    assert pdm.load(tmp_path / "fit.nc").findings() == fit.findings()
    assert any("reaches 60 on one unit by day 35" in line for line in fit.findings())


def test_degree_days_are_the_area_under_a_sine_wave():
    low, high = np.array([[0.0, 2, 12, 14], [8, 20, 20, 14]])
    hourly = (high + low) / 2 + (high - low) / 2 * np.sin(np.linspace(0, 2 * np.pi, 5000, endpoint=False))[:, None]
    np.testing.assert_allclose(degree_days(low, high, 10), np.maximum(hourly - 10, 0).mean(axis=0), atol=1e-5)


def dated(table):
    return table.assign(date=pd.Timestamp("2020-05-20") + pd.to_timedelta(table["day"], "D")).drop(columns="day")


def test_dated_weather_is_lined_up_and_averaged_over_each_step():
    surveys = read_surveys(dated(SURVEYS[2:]), step=2).surveys
    weather = read_weather(dated(WEATHER)[::-1], surveys, {"fecundity": "rain"}, None)[0]
    steps = WeatherEffects.of(weather, sf.LifeCycle.usher(STAGES), surveys).steps(weather, surveys, 0, 10)
    rain = WEATHER["rain"].to_numpy()[4:24]
    np.testing.assert_allclose(steps.covariates[:, 0], rain.reshape(10, 2).mean(axis=1) - rain.mean(), atol=1e-12)


def test_each_group_gets_its_own_weather():
    def refuse(_, weather, **options):
        raise pdm.InputError(f"{len(weather)} days")

    surveys = pd.concat([SURVEYS.assign(site=site) for site in "ab"])
    weather = pd.concat([WEATHER.assign(site="a"), WEATHER[:30].assign(site="b")])
    with pytest.raises(pdm.InputError, match="35 days\n30 days"):
        pdm.fit_by(refuse, surveys, by="site", weather=weather)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weather": WEATHER.drop([3, 4, 5, 9])}, "has a gap.* day 3 to day 5 and day 9"),
        ({"weather": WEATHER.assign(rain=WEATHER["rain"].mask(DAY == 7))}, "has a gap.* day 7"),
        ({"weather": WEATHER[:20]}, "has a gap.* day 20 to day 23"),
        ({"weather": pd.concat([WEATHER, WEATHER[:1]])}, "has a row already"),
        ({"weather": dated(WEATHER)}, "has dates, but the surveys have day numbers"),
        ({"weather": WEATHER, "survival": "wind"}, "wind"),
        ({"weather": WEATHER, "survival": "(1|rain)"}, "no random effects"),
        ({"weather": WEATHER, "base_temperature": 50}, "no day of the surveys is warmer than 50"),
        ({"weather": WEATHER, "development": "rain", "life_cycle": "leslie"}, "can both stay and move on"),
        ({"base_temperature": 5}, "--base-temperature needs the weather"),
        ({"threshold": -1}, "threshold is -1"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(pdm.InputError, match=message):
        sf.fit(SURVEYS, **options)
