"""Each model's joint log likelihood at one set of parameters, up to a constant, with nothing from the package.

Calibration ranks it beside the parameters. Draws from the prior alone rank every parameter uniformly, but they fit the
data far worse than the truth does (Modrák et al. 2023).
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy  # which loads scipy.stats on first use, so that a benchmark does not pay for it
from scipy.special import betaln, expit, gammaln, logit, logsumexp, xlog1py, xlogy

Values = Mapping[str, Any]  # under the names of the fit's posterior


def poisson(count: Any, mean: Any) -> np.ndarray:
    """The log probability, as are the next two."""
    return xlogy(count, mean) - mean - gammaln(count + 1)


def binomial(count: Any, trials: Any, chance: Any) -> np.ndarray:
    rest = trials - count
    terms = gammaln(trials + 1) - gammaln(count + 1) - gammaln(rest + 1) + xlogy(count, chance) + xlog1py(rest, -chance)
    return np.where((count >= 0) & (rest >= 0), terms, -np.inf)


def negative_binomial(count: Any, mean: Any, shape: Any) -> np.ndarray:
    choices = gammaln(count + shape) - gammaln(shape) - gammaln(count + 1)
    return choices + xlogy(count, mean / (mean + shape)) - shape * np.log1p(mean / shape)


def surveys(table: pd.DataFrame, matrix: Callable[[Values, np.ndarray, int], np.ndarray], values: Values) -> float:
    """Stage-frequency surveys from day 0. `matrix` gives a day's matrix, and process noise is taken at its mean."""
    path = [np.asarray(values["initial"])]
    for day in range(table["day"].max()):
        path.append(matrix(values, path[-1], day) @ path[-1])
    n, units, staged = np.array(path)[table["day"]], table["units"].to_numpy(), table.to_numpy()[:, -3:]
    counts = negative_binomial(np.rint(table["mean"].to_numpy() * units), n.sum(1) * units, values["clumping"] * units)
    shares = n / n.sum(axis=1, keepdims=True)
    if "concentration" not in values:
        return counts.sum() + xlogy(staged, shares).sum()
    c = values["concentration"]
    samples = (gammaln(staged + c * shares) - gammaln(c * shares)).sum(1) + gammaln(c) - gammaln(staged.sum(1) + c)
    return counts.sum() + samples.sum()


def seedlings(table: pd.DataFrame, revisit_detection: float, values: Values) -> float:
    """Quadrat counts, summed over the true arrivals and the survivors of the old.

    Each rate is one number, or broadcasts to (quadrat, year) for the year that it starts in.
    """
    quadrats = table["quadrat"].nunique()

    def grid(name: str) -> np.ndarray:
        column = table[name].to_numpy(float, na_value=np.nan) if name in table else np.full(len(table), np.nan)
        return column.reshape(quadrats, -1, 1)

    old, new, late, from_old, from_new = map(grid, ("old", "new", "late_new", "from_old", "from_new"))
    p, q, rate = (np.asarray(values[name])[..., None] for name in ("survival_old", "survival_new", "arrival_rate"))
    seen = new + np.nan_to_num(late)
    missed = np.arange(int(min(1.5 * rate.max() * (1 - values["detection"]), 300)) + 50)
    true = seen + missed
    shape = values.get("arrival_shape")
    terms = poisson(true, rate) if shape is None else negative_binomial(true, rate, shape)
    terms += binomial(new, true, values["detection"])
    terms += np.where(np.isnan(late), 0, binomial(late, true - new, revisit_detection))
    chance = np.exp(terms - (top := terms.max(axis=2, keepdims=True)))

    # Along the last axis from here on: how many of the next year's old seedlings were new.
    old, next_old, from_old, from_new = old[:, :-1], old[:, 1:], from_old[:, 1:], from_new[:, 1:]
    flagged, young = ~np.isnan(from_old), np.arange(int(next_old.max()) + 1)
    known, known_alive = np.where(flagged, seen[:, :-1], 0), np.nan_to_num(from_new)
    of_unknown = binomial((young - known_alive)[:, :, None], (true[:, :-1] - known)[..., None], q[..., None])
    of_new = np.log(np.einsum("qtm,qtmy->qty", chance[:, :-1], np.exp(of_unknown))) + binomial(known_alive, known, q)
    of_old = np.where(flagged & (next_old - young != from_old), -np.inf, binomial(next_old - young, old, p))
    return top.sum() + logsumexp(of_old + of_new, axis=2).sum() + np.log(chance[:, -1].sum(axis=1)).sum()


def beta_plots(trials: np.ndarray, successes: np.ndarray, values: Values) -> float:
    """Counts along (site, year, plot), with each site-year's rate integrated out."""
    if "site_survival" in values:
        mean, concentration = np.asarray(values["site_survival"])[:, None], values["year_concentration"]
        a, b = mean * concentration, (1 - mean) * concentration
    else:
        a, b = (1 + share * (values["concentration"] - 2) for share in (values["mode"], 1 - values["mode"]))
    return (betaln(a + successes.sum(axis=2), b + (trials - successes).sum(axis=2)) - betaln(a, b)).sum()


def log_odds_plots(trials: np.ndarray, successes: np.ndarray, shade: np.ndarray | None, values: Values) -> float:
    """Counts along (site, year, plot), given each site-year's rate, and any covariate and effects of plots."""
    log_odds = logit(values["survival"]).reshape(*trials.shape[:2], 1)
    if shade is not None:
        log_odds = log_odds + values["coefficient"][0] * (shade - shade.mean(axis=2, keepdims=True))
        log_odds = log_odds + np.reshape(values["plot_effect"], (len(trials), 1, -1))
    return binomial(successes, trials, expit(log_odds)).sum()


def forest(fates: np.ndarray, recruits: np.ndarray, values: Values) -> float:
    """Trees along (species, class, fate), with each species' group summed out. Fates are staying, growing and dying."""
    counts, first = np.delete(fates.reshape(len(fates), -1), -2, axis=1), fates.sum(axis=2)
    in_group = xlogy(counts[:, None], values["transition"]).sum(axis=2)
    in_group += poisson(recruits[:, None], first.sum(axis=1, keepdims=True) * values["fecundity"])
    if "size_distribution" in values:
        in_group += xlogy(first[:, None], values["size_distribution"]).sum(axis=2)
    return logsumexp(in_group, axis=1).sum()


def _at_sites(ramets: pd.DataFrame, values: Values) -> tuple[Callable[[str], np.ndarray], np.ndarray, np.ndarray]:
    """A parameter's value for each ramet, the centred log sizes, and the fates as 0, 1 and 2."""
    site, size = ramets["site"].to_numpy(), np.log(ramets["size"].to_numpy())
    size = size - (np.bincount(site, size) / np.bincount(site))[site]
    fate = pd.Index(["alive", "dead", "flowered"]).get_indexer(ramets["fate"])
    return lambda name: np.broadcast_to(values[name], site.max() + 1)[site], size, fate


def fates(ramets: pd.DataFrame, values: Values) -> float:
    """Whether each ramet stayed alive, died or flowered."""
    own, size, fate = _at_sites(ramets, values)
    odds = np.stack([0 * size, *(own(f"{x}_intercept") + own(f"{x}_slope") * size for x in ("death", "flowering"))])
    return (odds[fate, np.arange(len(fate))] - logsumexp(odds, axis=0)).sum()


def life_history(ramets: pd.DataFrame, totals: pd.DataFrame, heads: str, values: Values) -> float:
    """Ramets with searched flags and yearly totals, summed over each one's attempts and successes."""
    own, size, fate = _at_sites(ramets, values)
    column = {name: ramets[name].to_numpy() for name in ramets}
    cells = [(column["site"] == site) & (column["year"] == year) for site, year in totals[["site", "year"]].to_numpy()]
    n = np.arange(13)[:, None]  # attempts; then successes, on a first axis
    m = n[..., None]

    def expected(rate: str) -> np.ndarray:
        return own(f"{rate}_intercept") + own(f"{rate}_slope") * size + values[f"{rate}_cost"] * n

    variance, rate = values["growth_variance"], np.exp(expected("heads"))
    growth = -((np.log(column["size_next"]) - expected("growth")) ** 2 / variance + np.log(variance)) / 2
    if heads == "truncated":
        flowers = poisson(column["heads"], rate) - np.log(-np.expm1(-rate))
    elif heads == "shifted":
        flowers = poisson(column["heads"] - 1, rate)
    else:
        flowers = negative_binomial(column["heads"] - 1, rate, values["heads_dispersion"] ** -2)
    crowd = sum(cell * cell.sum() for cell in cells)
    terms = poisson(n, 1) + np.select([fate == 0, fate == 2], [growth, flowers])
    chance = np.exp(terms + binomial(m, n, 1 / (1 + np.exp(values["crowding"]) * crowd)))
    flagged = np.asarray(values["detection"])[fate] * (m > 0)
    chance *= np.where(column["sprouted"], flagged, 1 - flagged)
    for name, count in ("attempts", n), ("successes", m):
        chance *= np.isnan(column[name]) | (column[name] == count)
    total = fates(ramets, values)
    for cell, made, seedlings in zip(cells, totals["new_ramets"], totals["seedlings"], strict=True):
        ways = np.ones(1)
        for ramet in chance.sum(axis=1).T[cell]:
            ways = np.convolve(ways, ramet)[: made + 1]
        total += np.log(ways[made]) + poisson(seedlings, values["seedlings_per_head"] * column["heads"][cell].sum())
    return total


def histories(records: pd.DataFrame, allowed: np.ndarray, years: int, values: Values) -> float:
    """A cohort of young and adults that may turn dormant, by the forward algorithm, at the rates of an average year.

    The third census is missed. The states are the three stages, just dead, and long dead.
    """
    moves = np.zeros((5, 5))
    moves[:3, :3][allowed.T] = values["move_share"]
    moves[:3] *= np.asarray(values["survival"])[:, None]
    moves[:3, 3], moves[3:, 4] = 1 - moves[:3].sum(axis=1), 1
    noted = float(values["deaths_recorded"])
    shows = np.array([[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, 0, noted, 0], [0, 0, 1, 1 - noted, 1]])
    seen = np.full((records["id"].max() + 1, years), -1)
    seen[records["id"], records["year"]] = pd.Index(["young", "adult", "dead"]).get_indexer(records["stage"])
    chance = shows[seen[:, 0]]
    for year in range(1, years):
        chance = chance @ moves * (1 if year == 2 else shows[seen[:, year]])
    broods = records["offspring"][(records["stage"] == "adult") & ~records["year"].isin([2, years - 1])].to_numpy()
    births = negative_binomial(broods, values["fecundity"][0], values["offspring_shape"])
    return np.log(chance.sum(axis=1)).sum() + births.sum()


def regressions(table: pd.DataFrame, values: Values) -> float:
    """Sizes, fates, fruits and recruits in the size / size-next layout, at the rates of an average year."""
    plants, new = table.dropna(subset="size"), table[table["size"].isna()]
    z, after, flowered = (plants[name].to_numpy() for name in ("size", "size_next", "flowered"))
    alive = plants["survived"].to_numpy() == 1

    def line(name: str) -> np.ndarray:
        return values[f"{name}_intercept"] + values[f"{name}_slope"] * z

    sd = values["growth_sd"] * np.exp(values["growth_sd_coefficient"][0] * (z - z[alive].mean()))
    fruits = negative_binomial(plants["fruits"].to_numpy(), np.exp(line("fecundity")), values["fecundity_shape"])
    mean = values["establishment"] * np.bincount(plants["year"], plants["fruits"])
    recruits = np.bincount(new["year"], minlength=len(mean))
    terms = [
        binomial(alive * 1, 1, expit(line("survival"))),
        scipy.stats.t.logpdf(after, values["growth_degrees_of_freedom"], line("growth"), sd)[alive],
        binomial(flowered, 1, expit(line("flowering"))),
        fruits[flowered == 1],
        negative_binomial(recruits, mean, mean * values["establishment_shape"])[mean > 0],
        scipy.stats.norm.logpdf(new["size_next"], values["recruit_size_intercept"], values["recruit_size_sd"]),
    ]
    return sum(each.sum() for each in terms)
