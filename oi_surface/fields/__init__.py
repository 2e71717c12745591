"""From an xarray Dataset as a model wrote it to arrays in SI units, and back."""
