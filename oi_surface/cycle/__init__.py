"""One cycle. This is the last place that sees the whole config."""
