"""Marked individuals followed over the years: a long or wide sheet to one tidy table, for any model."""

from pydemog.census.marked.histories import Histories, read_histories
from pydemog.census.marked.observations import ROLES, read_years, site_labels
from pydemog.census.marked.sheet import open_sheet

__all__ = ["ROLES", "Histories", "open_sheet", "read_histories", "read_years", "site_labels"]
