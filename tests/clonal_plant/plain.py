"""The paper's likelihood written out plainly, with nothing from the package."""

import itertools

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp


def joint(row, values, ramets, *, theta, heads, flags, most):
    """One ramet's chance of its data together with each (attempts, successes)."""
    n, m = np.arange(most + 1)[:, None], np.arange(most + 1)
    chance = stats.poisson.pmf(n, theta) * stats.binom.pmf(m, n, 1 / (1 + np.exp(values["crowding"]) * ramets))
    if np.isfinite(row.size + row.size_next):
        mean = values["growth_intercept"] + values["growth_slope"] * row.centred + values["growth_cost"] * n
        chance = chance * stats.norm.pdf(np.log(row.size_next), mean, values["growth_variance"] ** 0.5)
    if np.isfinite(row.size + row.heads):
        rate = np.exp(values["heads_intercept"] + values["heads_slope"] * row.centred + values["heads_cost"] * n)
        if heads == "shifted":
            chance = chance * stats.poisson.pmf(row.heads - 1, rate)
        elif heads == "negative-binomial":
            shape = 1 / values["heads_dispersion"] ** 2
            chance = chance * stats.nbinom.pmf(row.heads - 1, shape, shape / (shape + rate))
        else:
            chance = chance * stats.poisson.pmf(row.heads, rate) / stats.poisson.sf(0, rate)
    if np.isfinite(row.attempts):
        chance = chance * (n == row.attempts)
    if np.isfinite(row.successes):
        chance = chance * (m == row.successes)
    seen = values["detection"][row.fate or "unknown"] * (m > 0) if flags == "detection" else None
    if row.sprouted:
        return chance * (m > 0 if seen is None else seen)
    return chance if seen is None else chance * (1 - seen)


def enumerated(tables, total):
    """Every combination of successes, with its chance."""
    chances = [table.sum(axis=0) for table in tables]
    ranges = [range(min(total + 1, len(chance))) for chance in chances]
    for counts in itertools.product(*ranges):
        if sum(counts) == total:
            yield counts, np.prod([chance[count] for chance, count in zip(chances, counts, strict=True)])


def by_enumeration(tables, total):
    return np.log(sum(chance for _, chance in enumerated(tables, total)))


def by_convolution(tables, total):
    product, scale = np.ones(1), 0.0
    for table in tables:
        product = np.convolve(product, table.sum(axis=0))[: total + 1]
        scale += np.log(product.max())
        product /= product.max()
    return scale + np.log(product[total])


def site_years(ramets, totals, values, *, theta=1.0, heads="shifted", flags="conditioned", most=45):
    """Each site-year's tables and total. `values` is a function of the site."""
    ramets = ramets.assign(
        centred=np.log(ramets["size"]) - np.log(ramets["size"]).groupby(ramets["site"]).transform("mean")
    )
    for site, year, total in totals[["site", "year", "new_ramets"]].itertuples(index=False):
        rows = ramets[(ramets["site"] == site) & (ramets["year"] == year)]
        searched = flags if pd.notna(total) or rows["sprouted"].any() else "conditioned"
        options = {"theta": theta, "heads": heads, "flags": searched, "most": most}
        yield [joint(row, values(site), len(rows), **options) for row in rows.itertuples()], total


def log_likelihood(ramets, totals, values, method=by_convolution, **options):
    return np.array(
        [
            method(tables, int(total)) if pd.notna(total) else sum(np.log(table.sum()) for table in tables)
            for tables, total in site_years(ramets, totals, values, **options)
        ]
    )


def log_fates(fate, death, flowering):
    """The log chance of each fate (0 alive, 1 dead, 2 flowered) from the log odds against staying alive."""
    odds = np.stack([np.zeros_like(death), death, flowering])
    return odds[fate, np.arange(len(fate))] - logsumexp(odds, axis=0)
