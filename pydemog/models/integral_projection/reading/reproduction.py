"""How the table records reproduction, and so which rates there are to estimate."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.integral_projection.reading.choices import Choices
from pydemog.models.integral_projection.reading.environments import PLACE
from pydemog.models.integral_projection.reading.sheet import Sheet
from pydemog.models.integral_projection.reading.sizes import Scale
from pydemog.tables.names import fill_option, quote

_ENOUGH = 5  # individuals, to show that flowering kills or that the dead have no record of breeding
_AGREE = 0.05  # offspring and recruits whose totals differ by less are the same individuals


@dataclass(frozen=True)
class Breeding:
    """What was made of the columns on reproduction."""

    counted: str  # what recruits are put down to: "offspring", "fruit", "flowering individual" or "individual"
    kills: bool
    can_breed: pd.Series  # which starts
    totals: pd.DataFrame  # site, year, individuals, recruits, supply, and whether those are fitted


def settle(
    starts: pd.DataFrame, recruits: pd.DataFrame, sheet: Sheet, choices: Choices, notes: list[str], doubts: list[str]
) -> Breeding:
    """Fill in the starts' `flowered`, `offspring` and `clones` where they follow from each other, and add up."""
    columns, role = sheet.columns, sheet.counted
    can_breed = ~starts["unseen"] & ((starts["survived"] != 0) | (not choices.survivors_breed))
    for name, own in (("flowered", "flowered"), ("offspring", role), ("clones", "clones")):
        only_positive = starts[name].notna().any() and not (starts[name] == 0).any()
        if only_positive and own and not (name == "offspring" and starts["flowered"].notna().any()):
            blank = starts[name].isna() & starts["size"].notna() & ~starts["unseen"]
            starts.loc[blank, name] = 0.0
            if blank.any():
                columns.note(columns.header(own), "it holds no 0, so an empty cell was taken as none.")
    if starts["flowered"].notna().any():
        starts.loc[starts["offspring"] > 0, "flowered"] = 1.0
    elif role == "fruits":
        starts["flowered"] = np.sign(starts["offspring"])
    has_flowering = bool(starts["flowered"].count())
    units = starts["offspring"].mask(starts["flowered"] == 0, 0.0) if role else starts["flowered"]
    if not (role or has_flowering):
        units = pd.Series(1.0, starts.index)
        notes.append("No column says who reproduced, so every individual counts as a parent, whatever its size.")
    counted = {"offspring": "offspring", "fruits": "fruit"}.get(role or "", "flowering " * has_flowering + "individual")

    dead = units[starts["survived"] == 0]
    if choices.survivors_breed and (role or has_flowering) and (dead > 0).any():
        said = doubts if (dead > 0).sum() > _AGREE * (units > 0).sum() else notes
        said.append(f"{(dead > 0).sum():,} individuals bred and died. With --survivors-breed, that isn't counted.")
    if not choices.survivors_breed and len(dead) >= _ENOUGH and dead.isna().mean() > 0.9 > units.isna().mean():
        doubts.append(
            f"{columns.table.name}: reproduction is recorded only for survivors, and the dead were taken to have bred "
            "like them. If they didn't breed, use --survivors-breed."
        )
    fates = starts["survived"][(starts["flowered"] == 1) & ~starts["unseen"]].dropna()
    kills = choices.flowering_kills
    if kills is None and (kills := bool(len(fates) >= _ENOUGH and not fates.any() and not choices.survivors_breed)):
        notes.append(f"None of the {len(fates):,} that flowered survived, so flowering was taken to kill.")
    if kills and not has_flowering:
        raise InputError("--flowering-kills needs to know who flowered. Name the column with --column flowered=NAME.")

    totals = _totals(starts, recruits, units.where(can_breed), can_breed, choices.known)
    if "establishment" in choices.known or (role == "offspring" and _are_recruits(totals, sheet, choices, doubts)):
        totals["fitted"] = False
    elif not totals["recruits"][totals["fitted"]].any():
        raise InputError(
            f"{columns.table.name} has no recruits to put down to its parents. Add a row for each, with no first size; "
            f"or state the recruits for each {counted}, with --known establishment=RATE."
        )
    return Breeding(counted, bool(kills), can_breed, totals)


def _totals(
    starts: pd.DataFrame, recruits: pd.DataFrame, units: pd.Series, can_breed: pd.Series, known: Mapping[str, float]
) -> pd.DataFrame:
    """Each site and year's recruits, and the supply of fruits or parents that they came from."""
    place = [starts[name] for name in PLACE]
    # One whose reproduction wasn't recorded counts as the average of its like.
    likes = [*place, starts["flowered"].fillna(-1)]
    guess = units.groupby(likes).transform("mean").fillna(units.groupby(likes[-1]).transform("mean"))
    guess = guess.fillna(units.groupby(place).transform("mean")).fillna(units.mean())
    rows = starts.assign(supply=units.fillna(guess) * can_breed, individuals=~starts["unseen"])
    totals = rows.groupby(PLACE).agg({"individuals": "sum", "supply": "sum", "clones": "sum", "searched": "all"})
    totals["recruits"] = recruits[~recruits["clonal"]].groupby(PLACE).size().reindex(totals.index, fill_value=0)
    if not recruits["clonal"].any():  # Then the clonal offspring are among the new individuals, unmarked.
        totals["recruits"] = (totals["recruits"] - totals["clones"]).clip(lower=0)
    totals = totals.reset_index()
    if "germination" in known:
        totals["supply"] = totals.groupby("site")["supply"].transform(_germinating, known)
    # Recruits with no known source came from parents that were overlooked. Leaving them out would lower λ.
    orphans = (totals["supply"] == 0) & (totals["recruits"] > 0)
    totals["supply"] = totals["supply"].mask(orphans, units[units > 0].min() / 2)
    return totals.assign(fitted=totals["searched"] & (totals["supply"] > 0)).drop(columns="clones")


def _germinating(made: pd.Series, known: Mapping[str, float]) -> np.ndarray:
    """The seeds that germinate in each year at a site. Before the study, it made its average number every year."""
    stays = (1 - known["germination"]) * known["seed_survival"]
    bank, present = made.mean() * stays / (1 - stays), []
    for seeds in made:
        present.append(bank + seeds)
        bank = stays * present[-1]
    return known["germination"] * np.array(present)


def _are_recruits(totals: pd.DataFrame, sheet: Sheet, choices: Choices, doubts: list[str]) -> bool:
    """Whether the counted offspring are all alive at the next census, so that there is no establishment to fit."""
    offspring, found = totals.loc[totals["searched"], ["supply", "recruits"]].sum()
    if "germination" in choices.known:
        return False
    if not found or abs(found - offspring) <= _AGREE * offspring:
        return True
    if sheet.columns.guessed("offspring"):
        header = sheet.columns.header("offspring")
        doubts.append(
            f"{sheet.columns.table.name}: {quote(header)} adds up to {offspring:,.0f}, but there are {found:,.0f} "
            "recruits, so the share that establishes was estimated. If that is right, use "
            f"{fill_option('--column fruits={}', header)}. If all offspring are alive at the next census, use "
            "--known establishment=1."
        )
    return False


def sources(
    starts: pd.DataFrame, recruits: pd.DataFrame, breeding: Breeding, known: Mapping[str, float], scale: Scale
) -> dict[str, pd.DataFrame]:
    """For each rate that is estimated, the rows that bear on it, with the outcome as `y`."""
    at_risk = starts[(starts["flowered"] == 0) | starts["unseen"]] if breeding.kills else starts
    found = {"survival": at_risk.assign(y=at_risk["survived"])}
    found["growth"] = starts.assign(y=scale.outcome(starts["size_next"]))
    parents = starts[breeding.can_breed]
    if parents["clones"].notna().any():
        found["clones"] = parents.assign(y=parents["clones"])
    if parents["flowered"].notna().any():
        found["flowering"] = parents.assign(y=parents["flowered"])
        parents = parents[parents["flowered"] == 1]
    if breeding.counted in ("offspring", "fruit"):
        found["fecundity"] = parents.assign(y=parents["offspring"])
    if breeding.totals["fitted"].any():
        found["establishment"] = breeding.totals
    recruits = recruits.assign(y=scale.outcome(recruits["size_next"]))
    if "recruit_size" not in known:
        found["recruit_size"] = recruits[~recruits["clonal"]]
    if recruits["clonal"].any():
        if "clones" not in found:
            raise InputError("Some recruits are clonal, but no column counts each parent's. Use --column clones=NAME.")
        found["clone_size"] = recruits[recruits["clonal"]]
    return found
