"""Measured data, from a table as a historian, a logger or a spreadsheet saves it."""

from loopwright.core.data.cells import DataError as DataError
from loopwright.core.data.reader import Data as Data
from loopwright.core.data.reader import Hints as Hints
from loopwright.core.data.reader import first_rows as first_rows
from loopwright.core.data.reader import read_data as read_data
