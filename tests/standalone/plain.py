"""Each paper's model written out plainly, with nothing from the package.

A function takes a program's data and its output at one point. It returns the pointwise log likelihood, the log prior,
and the parameters of which that prior is a density.
"""

import itertools

import numpy as np
from scipy import stats
from scipy.special import logsumexp


def stage_frequency(data, out):
    P, G, F, k, initial = out["P"], out["G"], out["F"], out["k"], out["n"][:, 0]
    A = np.diag(P) + np.diag(G, -1)
    A[0, -1] = F
    log_lik = []
    for day, units, total, staged in zip(data["day"], data["units"], data["total"], data["staged"], strict=True):
        n = np.linalg.matrix_power(A, day - data["day"][0]) @ initial
        count = stats.nbinom.logpmf(total, units * k, k / (k + n.sum())) if units else 0
        log_lik.append(count + (stats.multinomial.logpmf(staged, staged.sum(), n / n.sum()) if staged.any() else 0))
    allowed = A.min() >= 0 and (P + np.append(G, 0) <= 1).all()
    allowed = allowed and data["max_fecundity"] > F and initial.max() < data["max_initial"]
    log_prior = stats.gamma.logpdf(k, data["clumping_shape"], scale=1 / data["clumping_rate"]) if allowed else -np.inf
    return log_lik, log_prior, [P, G, F, initial, k]


def seedling_survival(data, out):
    """The true number of new seedlings is summed over, as the paper has it."""
    old, new, rates = data["O"], data["N"], [out[name] for name in ("p_Old", "p_New", "f_New", "lambda")]
    p_old, p_new, found, arrivals = rates
    true = np.arange(150)
    log_lik = np.zeros(old.shape)
    for i, j in zip(*np.nonzero(new >= 0), strict=True):
        chance = stats.poisson.pmf(true, arrivals) * stats.binom.pmf(new[i, j], true, found)
        if j + 1 < data["T"] and min(old[i, j], old[i, j + 1]) >= 0:
            x = np.arange(old[i, j] + 1)[:, None]
            chance *= (stats.binom.pmf(x, old[i, j], p_old) * stats.binom.pmf(old[i, j + 1] - x, true, p_new)).sum(0)
        log_lik[i, j] = np.log(chance.sum())
    log_prior = sum(stats.beta.logpdf(out[name], *data[f"{name}_prior"]) for name in ("p_Old", "p_New", "f_New"))
    log_prior += stats.gamma.logpdf(arrivals, data["lambda_prior"][0], scale=1 / data["lambda_prior"][1])
    return log_lik, log_prior, rates


def pooled_survival(data, out):
    """Each p is integrated out by quadrature."""
    omega, kappa = out["omega"], out["kappa"]
    p = (np.arange(20_000) + 0.5) / 20_000
    prior = stats.beta.logpdf(p, omega * (kappa - 2) + 1, (1 - omega) * (kappa - 2) + 1)
    log_lik = np.zeros((data["J"], data["K"]))
    for j, k in np.ndindex(log_lik.shape):
        rows = (data["site"] == j + 1) & (data["year"] == k + 1)
        plots = stats.binom.logpmf(data["y"][rows, None], data["n"][rows, None], p)
        log_lik[j, k] = logsumexp(prior + plots.sum(axis=0)) - np.log(len(p))
    first, second = data["kappa_prior"]
    on_kappa = stats.gamma(first, scale=1 / second) if data["kappa_is_gamma"] else stats.lognorm(second, scale=first)
    return log_lik, stats.beta.logpdf(omega, *data["omega_prior"]) + on_kappa.logpdf(kappa - 2), [omega, kappa]


def usher_mixture(data, out):
    p, q, m, d, f = (np.exp(out[f"log_{name}"]) for name in "pqmdf")
    moved, up = np.pad(data["moved"], [(0, 0), (0, 1)]), np.pad(q, [(0, 0), (0, 1)])
    fates, chances = np.stack([data["stayed"], moved, data["died"]], axis=-1), np.stack([p, up, m], axis=-1)
    in_group = np.zeros((data["S"], data["K"]))
    for s, k in np.ndindex(in_group.shape):
        first = fates[s].sum(axis=1)
        in_group[s, k] = sum(stats.multinomial.logpmf(fates[s, i], first[i], chances[k, i]) for i in first.nonzero()[0])
        in_group[s, k] += stats.multinomial.logpmf(first, first.sum(), d[k])
        in_group[s, k] += stats.poisson.logpmf(data["recruits"][s], f[k] * first.sum())
    alpha, beta = out["alpha"], out["beta"]
    log_prior = stats.gamma.logpdf(f, data["f_prior"][0], scale=1 / data["f_prior"][1]).sum()
    log_prior += sum(stats.dirichlet.logpdf(row, [beta] * 3) for row in chances[:, :-1].reshape(-1, 3))
    log_prior += stats.beta.logpdf(m[:, -1], beta, beta).sum()
    log_prior += sum(stats.dirichlet.logpdf(row, np.full(data["L"], alpha)) for row in d)
    for name in ("alpha", "beta"):
        log_prior += stats.lognorm.logpdf(out[name], data[f"{name}_prior"][1], scale=data[f"{name}_prior"][0])
    return logsumexp(in_group, axis=1) - np.log(data["K"]), log_prior, [q, m, d[:, :-1], f, alpha, beta]


def _ramet(data, out, i, site, y, success, searched):
    """One ramet's log chance of its fate, and its chance of all its other data together with each M."""
    N, M = np.arange(30)[:, None], np.arange(30)
    fate, log_fate = data["Z"][i], 0
    chance = stats.poisson.pmf(N, data["theta"]) * stats.binom.pmf(M, N, success)
    if np.isfinite(y) and fate < 3:
        odds = [0, out["beta_h1"][site] + out["beta_h2"] * y, out["beta_g1"][site] + out["beta_g2"] * y]
        log_fate = odds[fate] - logsumexp(odds)
    if np.isfinite(y) and data["size_next"][i]:
        mean = out["gamma0"][site] + out["gamma1"] * y + out["c1"] * N
        chance *= stats.norm.pdf(np.log(data["size_next"][i]), mean, out["sigma2"] ** 0.5)
    if np.isfinite(y) and data["W"][i]:
        chance *= stats.poisson.pmf(data["W"][i] - 1, np.exp(out["eta0"][site] + out["eta1"] * y + out["c2"] * N))
    if searched:
        flagged = out["detection"][fate] * (M > 0)
        chance *= flagged if data["V"][i] else 1 - flagged
    elif data["V"][i]:
        chance *= M > 0
    return log_fate, chance.sum(axis=0)


def clonal_plant(data, out):
    """Every way to divide the new ramets is listed, so keep the site-years tiny."""
    year_of = np.repeat(np.arange(data["T"]), data["R"])
    site_of = data["site"][year_of] - 1
    y = np.log(np.where(data["size_now"] > 0, data["size_now"], np.nan))
    y -= np.array([np.nanmean(y[site_of == site]) for site in site_of])
    log_lik = np.zeros(data["T"])
    for t, (m, b) in enumerate(zip(data["m"], data["b"], strict=True)):
        rows = np.flatnonzero(year_of == t)
        success = 1 / (1 + np.exp(out["delta"]) * len(rows))
        searched = data["estimate_detection"] and (m >= 0 or data["V"][rows].any())
        log_fates, chances = zip(
            *(_ramet(data, out, i, site_of[i], y[i], success, searched) for i in rows), strict=True
        )
        chances = np.array(chances)
        ways = [way for way in itertools.product(range(m + 1), repeat=len(rows)) if sum(way) == m]
        total = chances[range(len(rows)), ways].prod(axis=1).sum() if m >= 0 else chances.sum(axis=1).prod()
        log_lik[t] = sum(log_fates) + np.log(total)
        heads = data["W"][rows][data["Z"][rows] == 2]
        if b >= 0 and len(heads) and heads.all():
            log_lik[t] += stats.poisson.logpmf(b, out["lambda_Se"] * heads.sum())
    normals = {"beta_h1": "beta1", "beta_g1": "beta1", "beta_h2": "beta2", "beta_g2": "beta2"}
    normals |= {name: name for name in ("gamma0", "gamma1", "c1", "eta0", "eta1", "c2", "delta")}
    log_prior = sum(stats.norm.logpdf(out[name], *data[f"{prior}_prior"].T).sum() for name, prior in normals.items())
    log_prior += stats.invgamma.logpdf(out["sigma2"], data["sigma2_prior"][0], scale=data["sigma2_prior"][1])
    log_prior += stats.gamma.logpdf(out["lambda_Se"], data["lambda_Se_prior"][0], scale=1 / data["lambda_Se_prior"][1])
    detection = out.get("detection", np.empty(0))
    log_prior += stats.beta.logpdf(detection, *data["detection_prior"]).sum()
    return log_lik, log_prior, [*(out[name] for name in normals), out["sigma2"], out["lambda_Se"], detection]
