"""A sheet is a user's file of rows and columns: a map, a position list or a list of paths."""

from ma_hil.files.sheets.layout import read_sheet
from ma_hil.files.sheets.sheet import Sheet

__all__ = ["Sheet", "read_sheet"]
