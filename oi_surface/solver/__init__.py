"""The linear algebra of OI: arrays in, arrays out. It knows no file, config or variable."""
