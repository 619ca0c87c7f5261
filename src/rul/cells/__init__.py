"""The one form that every data source is turned into."""

from rul.cells.cell import Cell

__all__ = ["Cell"]
