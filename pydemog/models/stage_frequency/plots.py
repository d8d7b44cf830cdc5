"""Plots of a stage-frequency fit."""

from typing import Any

from pydemog.models.stage_frequency.posterior import abundance
from pydemog.report import style


def surveys(fit: Any, ax: Any) -> Any:
    model, ax = fit._model, style.panel(ax)
    style.band(ax, model.surveys.time, abundance(model, fit.posterior) @ model.cycle._seen[-1])
    ax.plot(model.surveys.time, model.surveys.density, "o", color=style.OBSERVED)
    ax.set(yscale="log", xlabel=model.surveys.time_unit, ylabel="density")
    return ax
