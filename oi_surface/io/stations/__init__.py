"""Files of observations and station lists: a module for each format, and `table` for all that have columns."""
