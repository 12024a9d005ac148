"""The one reader of tables as people save them: CSV in any dialect, workbooks and Parquet."""

from cases.tables.cells import Cell, key
from cases.tables.files import TABLE_SUFFIXES, read_text
from cases.tables.table import Column, Row, Table, having, read_table

__all__ = ["TABLE_SUFFIXES", "Cell", "Column", "Row", "Table", "having", "key", "read_table", "read_text"]
