"""Gridded files: a module for each format, and `fields`, which finds the fields in any of them."""
