"""From the user's tables to a `Forest`, with a ledger of every tree and checks of the inventory."""

from pydemog.models.usher_mixture.reading.extras import CENSUS_COLUMNS, GroupSource, read_grouping, read_later
from pydemog.models.usher_mixture.reading.forest import read_forest

__all__ = ["CENSUS_COLUMNS", "GroupSource", "read_forest", "read_grouping", "read_later"]
