"""The one reader of every table, in whichever form a person or a spreadsheet saved it."""

from emberline.inputs.table.columns import FLAGS, Table, column_key
from emberline.inputs.table.reader import read_sheets, read_table

__all__ = ["FLAGS", "Table", "column_key", "read_sheets", "read_table"]
