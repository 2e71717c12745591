"""Files to and from xarray and pandas, a module a format. Nothing here computes an analysis."""
