"""Rig files: their tables, their validation and their templates."""
