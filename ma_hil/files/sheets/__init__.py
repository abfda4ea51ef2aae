"""A sheet is a user's file as rows and columns: a map, a position list or a list of paths."""
