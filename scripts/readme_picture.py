"""Draw the README's picture, from the pea aphids of Madison 1980."""

from pathlib import Path

from matplotlib.figure import Figure

import pydemog as pdm

if __name__ == "__main__":
    surveys = pdm.dataset("pea_aphids").query("population == 'Madison 1980'")
    fit = pdm.stage_frequency.fit(surveys, first=5, seed=1)
    figure = Figure(figsize=(10.5, 2.9), layout="constrained")
    forecast, *effects = figure.subplots(1, 3, width_ratios=[1.5, 1, 1])
    fit.plot_forecast(ax=forecast)
    fit.plot_sensitivities(ax=effects)
    figure.savefig(Path(__file__).parents[1] / "docs" / "aphids.png", dpi=100)
