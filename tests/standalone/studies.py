"""The studies on which each standalone program is compared with its tuned twin."""

import json

import pydemog as pdm
from studies.twins import FOLDER, clonal_plant, pooled_survival, seedling_survival, stage_frequency, usher_mixture


def _aphids(population):
    surveys = pdm.dataset("pea_aphids")
    return stage_frequency(surveys[surveys["population"] == population].head(5).drop(columns="population"))


def _thistle():
    return clonal_plant(pdm.dataset("simulated_thistle_ramets"), pdm.dataset("simulated_thistle_totals"), "detection")


# By the name of the example's file.
EXAMPLES = {
    "stage_frequency": lambda: _aphids("Madison 1980"),
    "stage_frequency_arlington": lambda: _aphids("Arlington 1980"),
    "seedling_survival": lambda: seedling_survival(pdm.dataset("coweeta_red_maple")),
    "pooled_survival": lambda: pooled_survival(pdm.dataset("simulated_plots")),
    "usher_mixture": lambda: usher_mixture(pdm.dataset("simulated_forest"), [15, 20, 25, 30, 40, 50, 60], 3),
    "clonal_plant": _thistle,
}


def example_data(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def _small_forest():
    forest = pdm.usher_mixture.simulate(species=8, groups=2, trees=150, lifelike=True, seed=1)
    return usher_mixture(forest.trees, [15, 25], 2)


def _small_thistle():
    rates = {"heads_cost": 0.1, "heads_intercept": 0.7, "heads_slope": 1, "flowering_intercept": 0.5}
    tables = pdm.clonal_plant.simulate(sites=1, years=2, initial=30, detection=0.6, parameters=rates, seed=1)
    return clonal_plant(*tables, "conditioned")


def _small_quadrats():
    counts = pdm.seedling_survival.simulate(quadrats=12, years=4, arrival_rate=1.5, seed=1)
    return seedling_survival(counts.drop(index=5))  # a missed census


# Simulated, and cheap on the embedded engine.
SMALL = {
    "stage_frequency": lambda: stage_frequency(pdm.stage_frequency.simulate(days=(1, 3, 6, 9), seed=1)),
    "seedling_survival": _small_quadrats,
    "pooled_survival": lambda: pooled_survival(pdm.pooled_survival.simulate(sites=4, years=5, plots=3, seed=1)),
    "usher_mixture": _small_forest,
    "clonal_plant": _small_thistle,
}
