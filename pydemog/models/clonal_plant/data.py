"""The checked data of a study, as arrays. A cell is one site in one year."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pydemog.models.clonal_plant.life_cycle.vital_rates import FATES


@dataclass(frozen=True)
class Study:
    """Both tables are sorted by site and year."""

    # site, year, ramet, size, size_next, fate, heads, attempts, successes, sprouted and line; NaN or "" if unknown
    ramets: pd.DataFrame
    # site, year, ramets, new_ramets and seedlings
    site_years: pd.DataFrame

    def column(self, name: str) -> np.ndarray:
        """A numeric column of the ramets."""
        return self.ramets[name].to_numpy(float)

    def total(self, name: str) -> np.ndarray:
        """A numeric column of the site-years."""
        return self.site_years[name].to_numpy(float)

    def add_up(self, values: np.ndarray) -> np.ndarray:
        """Sums over the ramets of each site-year, along the last axis."""
        return np.add.reduceat(values, np.searchsorted(self.cell, np.arange(len(self.site_years))), -1, dtype=float)

    @cached_property
    def sites(self) -> list[str]:
        return list(dict.fromkeys(self.site_years["site"]))

    @cached_property
    def labels(self) -> np.ndarray:
        """The name of each site-year."""
        return np.array([f"{site} {year}" for site, year in self.site_years[["site", "year"]].to_numpy()])

    @cached_property
    def cell(self) -> np.ndarray:
        """The site-year of each ramet."""
        return np.repeat(np.arange(len(self.site_years)), self.site_years["ramets"])

    @cached_property
    def cell_site(self) -> np.ndarray:
        """The site of each site-year."""
        return pd.factorize(self.site_years["site"])[0]

    @cached_property
    def followed(self) -> np.ndarray:
        """Whether each site-year has a census a year later, which is then the next site-year."""
        return np.append((np.diff(self.cell_site) == 0) & (np.diff(self.total("year")) == 1), False)

    @cached_property
    def site(self) -> np.ndarray:
        return self.cell_site[self.cell]

    @cached_property
    def fate(self) -> np.ndarray:
        """The position in `FATES`, or 3 if unknown."""
        return pd.Index([*FATES, ""]).get_indexer(self.ramets["fate"])

    @cached_property
    def centres(self) -> np.ndarray:
        """Each site's mean log size, or that of all ramets at a site with no sizes."""
        log_size = np.log(self.ramets["size"])
        return log_size.groupby(self.site).mean().fillna(log_size.mean()).to_numpy()

    @cached_property
    def size(self) -> np.ndarray:
        """Log size, less the site's mean."""
        return np.log(self.column("size")) - self.centres[self.site]

    @cached_property
    def next_size(self) -> np.ndarray:
        return np.log(self.column("size_next"))

    @cached_property
    def fated(self) -> np.ndarray:
        """Whether each ramet has a size and a fate, and so informs the hazards."""
        return np.isfinite(self.size) & (self.fate < 3)

    @cached_property
    def grown(self) -> np.ndarray:
        """Whether each ramet has sizes in two years running."""
        return np.isfinite(self.size + self.next_size)

    @cached_property
    def headed(self) -> np.ndarray:
        """Whether each ramet has a size and a count of flower heads."""
        return np.isfinite(self.size + self.column("heads"))

    @cached_property
    def marked(self) -> np.ndarray:
        """The ramets with direct evidence of their attempts: a flag, or a known count."""
        return (self.column("sprouted") == 1) | np.isfinite(np.fmax(self.column("attempts"), self.column("successes")))

    @cached_property
    def heads(self) -> np.ndarray:
        """Each site-year's flower heads, or NaN if a ramet that flowered has no count."""
        return self.add_up(np.where(self.fate == 2, self.column("heads"), 0))

    @cached_property
    def seeded(self) -> np.ndarray:
        """Whether each site-year had flower heads, and a count of its seedlings."""
        return (self.heads > 0) & np.isfinite(self.total("seedlings"))

    @cached_property
    def recruits(self) -> np.ndarray:
        """The log sizes of the ramets that appeared since a census of the year before."""
        ramets, follows = self.ramets, np.roll(self.followed, 1)
        if (ramets["ramet"] != "").any():
            new = ~ramets.duplicated(["site", "ramet"]) & (ramets["ramet"] != "") & follows[self.cell]
            return np.log(ramets["size"][new].dropna().to_numpy())
        # Without ids, they are the sizes left over once every survivor has been found by its size_next.
        cells = [rows for _, rows in ramets.groupby(self.cell)]
        found = [np.empty(0)]
        for cell in np.flatnonzero(follows):
            before, now = cells[cell - 1], cells[cell]
            survivors = before["size_next"][before["fate"].isin(["alive", ""])]
            left = now["size"].value_counts().sub(survivors.value_counts(), fill_value=0)
            if (left >= 0).all() and survivors.isna().sum() <= now["size"].isna().sum():
                found.append(np.repeat(left.index.to_numpy(float), left.astype(int)))
        return np.log(np.concatenate(found))
