"""Tables as people really save them: delimited text, gzip, workbooks and Parquet."""

from rul.tabular.formats import read_tables
from rul.tabular.table import Table

__all__ = ["Table", "read_tables"]
