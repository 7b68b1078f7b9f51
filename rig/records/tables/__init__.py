"""Other people's tables, as they really save them."""

from rig.records.tables.files import read_table
from rig.records.tables.table import Column, Table

__all__ = ["Column", "Table", "read_table"]
