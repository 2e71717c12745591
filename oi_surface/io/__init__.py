"""Every file, read or written, in four folders. Nothing here computes an analysis."""
