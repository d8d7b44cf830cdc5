"""A group's matrix, and the attributes of Table 3 in Mortier et al. (2013), from the model and from the trees."""

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.matrices import ProjectionMatrix
from pydemog.models.usher_mixture.data import Cells, Classes
from pydemog.models.usher_mixture.reading.increments import measured_growth
from pydemog.models.usher_mixture.reading.ledger import classify

ATTRIBUTES = ("growth", "mortality", "fecundity", "upper_size", "turnover")
_UPPER = 0.95


def move_names(cells: Cells, classes: Classes) -> list[str]:
    """Such as "15-20 to 20-25", for each move."""
    names = [*classes.names, "dead"]
    return [f"{names[source]} to {names[target]}" for source, target in zip(cells.source, cells.target, strict=True)]


def survival_of(cells: Cells, transition: np.ndarray) -> np.ndarray:
    """The moves of survivors, from chances (..., move) to matrices (..., to, from)."""
    survival, alive = np.zeros((*transition.shape[:-1], cells.classes, cells.classes)), cells.target < cells.classes
    survival[..., cells.target[alive], cells.source[alive]] = transition[..., alive]
    return survival


def matrix_of(cells: Cells, classes: Classes, rates: xr.Dataset) -> ProjectionMatrix:
    """Equation 2: the moves of survivors, and every tree's recruits in the first class."""
    survival, fecundity = survival_of(cells, rates["transition"].to_numpy()), rates["fecundity"]
    births = np.zeros_like(survival)
    births[..., 0, :] = fecundity.to_numpy()[..., None]
    dims, coords = (*fecundity.dims, "to", "from"), {**fecundity.coords, "to": classes.names, "from": classes.names}
    return ProjectionMatrix(survival=xr.DataArray(survival, coords, dims), fecundity=xr.DataArray(births, coords, dims))


def from_rates(
    cells: Cells, classes: Classes, transition: np.ndarray, sizes: np.ndarray, fecundity: np.ndarray
) -> dict[str, np.ndarray]:
    """The paper's indirect estimates, from chances (..., move), shares (..., class) and recruits per tree (...)."""
    edges, dies = np.array(classes.edges), cells.target == len(classes)
    flows = transition * sizes[..., cells.source]
    mortality = flows @ dies.astype(float)
    # Moving up one class is worth the width of the class that is left: Σ q d δ.
    growth = flows @ np.where(dies, 0, edges[cells.target] - edges[cells.source])
    values = growth, mortality, fecundity, classes.quantile(sizes, _UPPER), (mortality + fecundity) / 2
    return dict(zip(ATTRIBUTES, values, strict=True))


def observed_sizes(initial: np.ndarray) -> np.ndarray:
    """Each group's shares of trees by class, as counted; the whole forest's for a group with less than one."""
    initial = np.where(initial.sum(axis=1, keepdims=True) < 1, initial.sum(axis=0), initial)
    return initial / initial.sum(axis=1, keepdims=True)


def _upper(trees: pd.DataFrame) -> float:
    """The quantile of sizes as NumPy takes it, with each row repeated `count` times."""
    trees = trees.sort_values("size")
    position = _UPPER * (trees["count"].sum() - 1)
    rows = np.searchsorted(trees["count"].cumsum(), [np.floor(position), np.ceil(position)], side="right")
    low, high = trees["size"].to_numpy()[rows]
    return float(low + (high - low) * (position % 1))


def _yearly_factor(before: np.ndarray, after: np.ndarray, years: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """For each owner, the x at which its trees `before`, each multiplied by x a year, come to those `after`."""
    low, high = np.zeros(owner.max() + 1), np.full(owner.max() + 1, 10.0)
    for _ in range(40):
        middle = (low + high) / 2
        over = np.bincount(owner, before * middle[owner] ** years - after) > 0
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    return np.where(np.bincount(owner, before) > 0, low, np.nan)


def counted_yearly(frame: pd.DataFrame, owner: pd.Series, min_size: float | None) -> pd.DataFrame:
    """Yearly mortality and recruitment by plain counting, for each value of `owner`, which is indexed by species.

    With one interval of t years, mortality is 1 − (survivors / trees)^(1/t).
    """
    before, after, _ = classify(frame, min_size)
    kinds = {"trees": before > 0, "survivors": (before > 0) & (after > 0), "final": after > 0}
    rows = pd.DataFrame(kinds).mul(frame["count"], axis=0)
    rows = rows.groupby([frame["species"].map(owner), frame["interval"].round(2)]).sum()
    codes, labels = pd.factorize(rows.index.get_level_values(0))
    trees, years = rows["trees"].to_numpy(), rows.index.get_level_values(1).to_numpy()
    survival, change = (_yearly_factor(trees, rows[name].to_numpy(), years, codes) for name in ("survivors", "final"))
    return pd.DataFrame({"mortality": 1 - survival, "fecundity": change - survival}, labels)


def recounted_mortality(
    frame: pd.DataFrame, group: pd.Series, classes: Classes, min_size: float | None, survival: np.ndarray
) -> np.ndarray:
    """(draw,): what `counted_yearly` would give if the trees had yearly matrices of survival (draw, group, to, from).

    That is less than one year's mortality, because the trees at most risk die early in an interval.
    """
    before = classify(frame, min_size)[0]
    keys = [frame["interval"].round(1), frame["species"].map(group), classes.of(before)]
    trees = frame["count"].where(before > 0, 0).groupby(keys).sum()
    trees = trees[trees > 0]
    years, groups, stages = (trees.index.get_level_values(level).to_numpy() for level in range(3))
    alive = np.empty((len(survival), len(trees)))
    for whole in np.unique(years.astype(int)):
        rows, power = years.astype(int) == whole, np.linalg.matrix_power(survival, whole)
        own, part = (slice(None), groups[rows].astype(int) - 1, stages[rows]), years[rows] - whole
        alive[:, rows] = power.sum(axis=2)[own] ** (1 - part) * (survival @ power).sum(axis=2)[own] ** part
    # The survivors at each yearly mortality in a fine grid, to read the mortality off.
    grid, by_interval = np.linspace(0, 1, 2001), trees.groupby(level=0).sum()
    expected = (1 - grid[:, None]) ** by_interval.index.to_numpy() @ by_interval.to_numpy()
    return np.interp(-alive @ trees.to_numpy(), -expected, grid)


def direct(
    frame: pd.DataFrame,
    moves: np.ndarray,
    classes: Classes,
    owner: pd.Series,
    min_size: float | None,
    annual: bool = False,
) -> pd.DataFrame:
    """The paper's direct estimates for each value of `owner`, which has a row for each species of `moves`.

    Counts have no sizes, so their growth and upper size come from the classes.
    """
    codes, labels = pd.factorize(owner, sort=True)
    pooled = np.zeros((len(labels), *moves.shape[1:]))
    np.add.at(pooled, codes, moves)
    table = pd.DataFrame(index=labels, columns=list(ATTRIBUTES), dtype=float)
    with np.errstate(invalid="ignore", divide="ignore"):
        trees = np.where(pooled[:, :-1].any(axis=(1, 2)), pooled[:, :-1].sum(axis=(1, 2)), np.nan)
        table["mortality"], table["fecundity"] = pooled[:, :, -1].sum(axis=1) / trees, pooled[:, -1].sum(axis=1) / trees
        if annual:
            table[["mortality", "fecundity"]] = counted_yearly(frame, owner, min_size).reindex(labels)
        table["turnover"] = (table["mortality"] + table["fecundity"]) / 2
        if "size_before" not in frame:
            lower, survivors, final = np.array(classes.edges[:-1]), pooled[:, :-1, :-1], pooled[:, :, :-1].sum(axis=1)
            table["growth"] = (survivors * (lower - lower[:, None])).sum(axis=(1, 2)) / survivors.sum(axis=(1, 2))
            table["upper_size"] = classes.quantile(final / final.sum(axis=1, keepdims=True), _UPPER)
            return table
    before, after, cases = classify(frame, min_size)
    rows = pd.DataFrame({"owner": frame["species"].map(owner), "size": after, "count": frame["count"]})
    rows["gain"] = measured_growth(frame["species"], before, after, cases["half"]) * rows["count"]
    rows["time"] = rows["count"] * (frame["interval"] if annual else 1)
    rows = rows[(rows["count"] > 0) & rows["size"].notna()]
    grown = rows.dropna().groupby("owner")[["gain", "time"]].sum()
    table["growth"] = grown["gain"] / grown["time"]
    table["upper_size"] = pd.Series({label: _upper(trees) for label, trees in rows.groupby("owner")}, dtype=float)
    return table
