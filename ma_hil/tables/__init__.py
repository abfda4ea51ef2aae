"""One reader for maps, position lists and path tables, as people really save them."""

from ma_hil.tables.layout import read_table
from ma_hil.tables.table import DataTable

__all__ = ["DataTable", "read_table"]
