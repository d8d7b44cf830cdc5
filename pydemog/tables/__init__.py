"""Files as people save them, read into tables whose columns the models parse by role."""

from pydemog.tables.across import either_way
from pydemog.tables.columns import Columns
from pydemog.tables.matrix import read_matrix
from pydemog.tables.names import is_annotation, sort_labels
from pydemog.tables.reader import Source, read_table, read_tables
from pydemog.tables.table import Table

__all__ = [
    "Columns",
    "Source",
    "Table",
    "either_way",
    "is_annotation",
    "read_matrix",
    "read_table",
    "read_tables",
    "sort_labels",
]
