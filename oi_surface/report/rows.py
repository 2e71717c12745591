"""What follows from the columns of a feedback table."""

import pandas as pd

from oi_surface.method.checks.check import REJECTED_FROM_FLAG
from oi_surface.method.feedback import is_measured


def departure(rows: pd.DataFrame) -> pd.Series:
    """d, as the analysis saw it: without the station's offset."""
    return rows["value"] - rows["bias"] - rows["background"]


def expected_departure(rows: pd.DataFrame) -> pd.Series:
    """σ = √(σb² + σo²)."""
    return (rows["background_error"] ** 2 + rows["error"] ** 2) ** 0.5


def is_reprieved(rows: pd.DataFrame) -> pd.Series:
    """The observations that were used, although they failed the background check."""
    return (rows["used"] == 1) & (rows["background_flag"] >= REJECTED_FROM_FLAG) & is_measured(rows)
