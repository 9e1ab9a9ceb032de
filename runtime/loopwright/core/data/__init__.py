"""Measured data, from a table as a historian, a logger or a spreadsheet saves it."""

from loopwright.core.data.cells import DataError
from loopwright.core.data.reader import Data, Hints, first_rows, read_data

__all__ = ["Data", "DataError", "Hints", "first_rows", "read_data"]
