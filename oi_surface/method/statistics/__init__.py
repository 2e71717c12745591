"""The error statistics B and R, and their estimation."""
