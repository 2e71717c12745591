"""Whether a cycle is sound. The summary, the warnings and the pages all give this one verdict."""
