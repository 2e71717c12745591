"""Which observations to believe: the gross, background and OI checks."""
