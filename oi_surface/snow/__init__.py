"""What is special about snow: its density, glaciers, and pseudo-observations from satellites."""
