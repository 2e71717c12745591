"""Which observations are used: the time window, the checks and thinning."""
