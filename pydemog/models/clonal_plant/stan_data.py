"""The data blocks of the Stan programs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from pydemog.models.clonal_plant.likelihood.model import Model

PROGRAM, FATES_PROGRAM = "clonal_plant", "clonal_plant_fates"
OVERDISPERSED_PROGRAM = "clonal_plant_overdispersed"


@dataclass(frozen=True)
class Accuracy:
    """How Stan carries out its sums. See the data block of the program."""

    most: int  # attempts are summed from 0 to this
    radius: np.ndarray
    points: np.ndarray
    nodes: np.ndarray
    log_scale: np.ndarray
    stand_ins: np.ndarray  # in each site-year, for each set of like survivors; 0 to keep them all
    slope_guess: np.ndarray


def gauss_nodes(values: np.ndarray, count: int) -> np.ndarray:
    """The nodes of the Gaussian rule for a sum over these values, by the Lanczos process."""
    centred = values - values.mean()
    basis = np.full((1, len(values)), len(values) ** -0.5)
    for _ in range(count - 1):
        vector = centred * basis[-1]
        for _ in range(2):
            vector -= (basis @ vector) @ basis
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    return values.mean() + np.linalg.eigvalsh((basis * centred) @ basis.T)


def interpolation_weights(values: np.ndarray, sizes: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Each node's Lagrange polynomial, summed over `values - d * sizes`, as coefficients of the powers of d."""
    terms = np.zeros((len(nodes), len(nodes), len(values)))
    terms[:, 0] = 1
    for index, node in enumerate(nodes):
        others = np.arange(len(nodes)) != index
        before = terms[others] / (nodes[others] - node)[:, None, None]
        after = before * (values - node)
        after[:, 1:] -= before[:, :-1] * sizes
        terms[others] = after
    return terms.sum(axis=-1)


def _records(model: Model, accuracy: Accuracy) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The records that Stan sees, with stand-ins in place of survivors, and the terms of their weights."""
    study, records = model.study, model.records
    own = {"site": study.site, "size": study.size, "next_size": study.next_size, "heads": study.column("heads")}
    table = {name: values[records.ramet] for name, values in (own | {"G": study.grown, "H": study.headed}).items()}
    table |= {name: getattr(records, name) for name in ("cell", "tied", "evidence", "pattern")}
    table |= {"times": records.times.astype(float), "log_scale": accuracy.log_scale.copy()}
    terms = np.zeros((len(records.cell), max(accuracy.stand_ins.max(), 1)))
    kept = np.ones(len(terms), dtype=bool)
    plain = np.flatnonzero(table["G"] & (records.pattern == 0) & (accuracy.stand_ins[records.cell] > 0))
    for (cell, _), members in pd.Series(plain).groupby([records.cell[plain], records.evidence[plain]]):
        rows, count = members.to_numpy(), accuracy.stand_ins[cell]
        values = table["next_size"][rows] - accuracy.slope_guess[study.cell_site[cell]] * table["size"][rows]
        if len(np.unique(values.round(6))) > count + 1:
            nodes, first = gauss_nodes(values, count), rows[:count]
            terms[first, :count] = interpolation_weights(values, table["size"][rows], nodes)
            table["size"][first], table["next_size"][first], table["times"][first] = 0, nodes, terms[first, 0]
            table["log_scale"][first] = table["log_scale"][rows].mean()
            kept[rows[count:]] = False
    return {name: values[kept] for name, values in table.items()}, terms[kept & table["G"], 1:]


def ramets_program(model: Model) -> str:
    """The program of growth, heads and establishment."""
    return OVERDISPERSED_PROGRAM if model.overdispersed else PROGRAM


def ramets_data(model: Model, accuracy: Accuracy) -> dict[str, Any]:
    """For the program of growth, heads and establishment."""
    study, priors, patterns = model.study, model.priors, model.records.patterns
    table, terms = _records(model, accuracy)
    count, made = np.arange(accuracy.most + 1), np.maximum(patterns[:, 1:], 0)
    choices = gammaln(count + 1) - gammaln(made + 1) - gammaln(np.maximum(count - made, 0) + 1)
    data = {
        "S": len(study.sites),
        "T": len(study.site_years),
        "K": accuracy.most + 1,
        "theta": model.attempts,
        "costs": model.costs,
        "crowded": model.crowded,
        "site_slopes": model.slopes == "site",
        "R": len(table["times"]),
        "times": table["times"],
        "P": len(patterns),
        "log_prior": (model.log_prior(accuracy.most) + choices).T,
        "pattern": table["pattern"] + 1,
        "log_scale": table["log_scale"],
        "F": len(model.detected_fates),
        "evidence": table["evidence"] + 1,
        "next_size": table["next_size"][table["G"]],
        "D": terms.shape[1],
        "slope_guess": accuracy.slope_guess,
        "times_terms": terms,
        "heads": table["heads"][table["H"]],
        "ramets": study.total("ramets"),
        "records": np.bincount(table["cell"]),
        "tied": np.bincount(table["cell"], table["tied"]).astype(int),
        "total": model.tied_total,
        "known_total": model.known_total,
        "flagged": model.flag_counts[0],
        "unflagged": model.flag_counts[1],
        "radius": accuracy.radius,
        "points": accuracy.points,
        "nodes": accuracy.nodes,
        "growth_intercept_mean": priors.growth_intercept[0] + priors.relative * study.centres,
        "growth_intercept_sd": priors.growth_intercept[1],
        "heads_slope_positive": priors.heads_slope_positive,
        "crowding_prior": model.crowding_prior,
    }
    for number, part in (("G", "growth"), ("H", "heads")):
        rows = np.flatnonzero(table[number])
        data |= {number: len(rows), f"{part}_record": rows + 1}
        data |= {f"{part}_site": table["site"][rows] + 1, f"{part}_size": table["size"][rows]}
    if model.overdispersed:
        data["heads_dispersion_prior"] = priors.heads_dispersion
    else:
        data["truncated"] = model.heads == "truncated"
    plain = ("growth_slope", "growth_cost", "growth_variance", "heads_intercept", "heads_slope", "heads_cost")
    return data | {f"{name}_prior": getattr(priors, name) for name in (*plain, "detection")}


def fates_data(model: Model) -> dict[str, Any]:
    """For the program of the hazards."""
    study, priors = model.study, model.priors
    rows = study.fated
    pairs, pair = np.unique(np.column_stack([study.site[rows], study.size[rows]]), axis=0, return_inverse=True)
    return {
        "S": len(study.sites),
        "site_slopes": model.slopes == "site",
        "N": len(pairs),
        "site": pairs[:, 0].astype(int) + 1,
        "log_size": pairs[:, 1],
        "ramets": np.bincount(pair.ravel()),
        "died": np.bincount(pair.ravel(), study.fate[rows] == 1),
        "flowered": np.bincount(pair.ravel(), study.fate[rows] == 2),
        "intercept_prior": priors.fate_intercept,
        "slope_prior": priors.fate_slope,
        "anchored": priors.baseline_hazards is not None,
        "anchor_prior": priors.baseline_hazards or (1.0, 1.0, 1.0),
    }
