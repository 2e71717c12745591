"""Which observations take part: time window, duplicates, blacklist, thinning, super-observations."""
