"""Species' names, where an epithet such as "rubra" may belong to more than one genus."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from pydemog.models.usher_mixture.data import Remarks
from pydemog.tables import Columns
from pydemog.tables.names import fill_option, quoted

ROLES = {
    "species": [
        *("sp", "spp", "species code", "sp code", "mnemonic", "taxon", "latin", "species name", "scientific name"),
        *("epithet", "specific epithet"),
    ],
    "genus": ["genus name", "genero", "género", "gênero", "gattung"],
}
# Latin adjectives and genitives, by their endings. Codes and common names seldom end so.
_EPITHET = re.compile(
    r"[a-z]{2,}(ensis|ense|oides|ii|iae|ens|ans|[ae]lis|[ae]ris|stris|fer|(foli|flor|fer|carp|phyll|at|an|ic|os|in|"
    r"ul|id|ace)(a|um|us))|(alb|rubr|nigr|glabr)(a|um|us)|robur|grandis|minor|major"
)
_GENUS = re.compile(r"[A-Z][a-z]{2,}")


def _with_genus(columns: Columns, labels: np.ndarray) -> np.ndarray:
    genus = columns.labels("genus", missing=True)
    return np.where((genus != "") & (labels != ""), genus + " " + labels, labels)


def _in_several(labels: np.ndarray, genus: np.ndarray) -> list[str]:
    """The labels that are found with more than one genus."""
    pairs = pd.DataFrame({"label": labels, "genus": genus})[(labels != "") & ~np.isin(genus, ["", "NA"])]
    names = pairs.drop_duplicates()["label"]
    return sorted(set(names[names.duplicated()]))


def _doubt_epithets(columns: Columns, labels: np.ndarray) -> None:
    """Doubt a column of bare epithets, unless another column shows that each has one genus."""
    names = sorted(set(labels) - {""})
    epithets = [name for name in names if _EPITHET.fullmatch(name)]
    if len(epithets) <= 0.4 * len(names):
        return
    shared = {}
    for column in map(columns.contents, columns.unused):
        if column.values and all(map(_GENUS.fullmatch, column.values)):
            shared[column.header] = _in_several(labels, column.cells.text[column.cells.codes])
    if shared:
        header = min(shared, key=lambda header: len(shared[header]))
        if shared[header]:
            columns.doubt(
                header,
                f"this was ignored, but it may be the genus, and it divides the trees of {quoted(shared[header])}. "
                f"If it is, use {fill_option('--column genus={}', header)}. "
                f"If not, use {fill_option('--ignore {}', header)}.",
            )
    elif columns.guessed("species"):
        header = columns.header("species")
        columns.doubt(
            header,
            f"names such as {quoted(epithets[:3])} look like epithets without their genus, so species of different "
            "genera may have been merged. Add a column genus. If each name is one species, say so with "
            f"{fill_option('--column species={}', header)}.",
        )


def read_species(censuses: Sequence[Columns], remarks: Remarks, missing: bool = False) -> list[np.ndarray]:
    """Each table's species. Where genera share an epithet, every name gets its genus."""
    labels = [columns.labels("species", missing=missing) for columns in censuses]
    if not all(columns.has("genus") for columns in censuses):
        for columns, names in zip(censuses, labels, strict=True):
            _doubt_epithets(columns, names)
        return labels
    genera = [columns.labels("genus", missing=True) for columns in censuses]
    if not (shared := _in_several(np.concatenate(labels), np.concatenate(genera))):
        return labels
    remarks.notes.append(f"Genus and species were joined, since more than one genus has {quoted(shared)}.")
    return [_with_genus(columns, names) for columns, names in zip(censuses, labels, strict=True)]


def match_species(columns: Columns, known: Collection[str], missing: bool = False) -> np.ndarray:
    """The species of a further table, with their genus wherever the fit knows them by it."""
    labels = columns.labels("species", missing=missing)
    if not columns.has("genus"):
        return labels
    joined = _with_genus(columns, labels)
    return np.where(pd.Index(joined).isin(known), joined, labels)
