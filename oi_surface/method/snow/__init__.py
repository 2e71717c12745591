"""What only snow has: density, extent and satellite cover."""
