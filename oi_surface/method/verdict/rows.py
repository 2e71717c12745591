"""The stations' rows of a feedback table, as the findings need them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.method.feedback import is_measured
from oi_surface.method.reasons import REASONS
from oi_surface.method.stations import Texts
from oi_surface.places import is_placed
from oi_surface.solver.sphere import cartesian


@dataclass(frozen=True, eq=False)
class Misfits:
    """One array a column, since pandas would take longer over them than a small analysis takes."""

    source: Texts
    reason_code: Ints  # a position in `REASONS`, and −1 for any other reason
    lat: Floats
    lon: Floats
    elevation: Floats
    value: Floats
    background: Floats
    departure: Floats
    misfit: Floats  # to leave-one-out
    sigma: Floats  # √(σb² + σo²)

    @classmethod
    def of(cls, feedback: pd.DataFrame) -> "Misfits":
        names = (
            "lat",
            "lon",
            "elevation",
            "value",
            "background",
            "bias",
            "leave_one_out",
            "error",
            "background_error",
        )
        lat, lon, elevation, value, background, bias, left_out, *errors = (
            feedback[name].to_numpy(float) for name in names
        )
        codes = pd.Index(REASONS).get_indexer(pd.Index(feedback["reason"]))
        codes = np.where(is_outside(feedback), list(REASONS).index("outside"), codes)
        source, corrected = feedback["source"].to_numpy(object), value - bias
        misfits = (corrected - background, corrected - left_out, np.hypot(*errors))
        return cls(source, codes, lat, lon, elevation, value, background, *misfits)[is_measured(feedback)]

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: Bools) -> "Misfits":
        return self if rows.all() else Misfits(*(column[rows] for column in vars(self).values()))

    def has_reason(self, *reasons: str) -> Bools:
        return np.array([name in reasons for name in (*REASONS, None)])[self.reason_code]

    def by_source(self) -> list[tuple[str, Bools]]:
        codes, names = pd.factorize(self.source, sort=True)
        return [(name, codes == code) for code, name in enumerate(names)]

    @property
    def xyz(self) -> Floats:
        return cartesian(self.lat, self.lon)


def is_outside(feedback: pd.DataFrame) -> Bools:
    """A station outside the grid says nothing about the cycle, even if it has an earlier reason, such as `gross`."""
    names = ("lat", "lon", "background", "model_land_fraction")
    lat, lon, background, land = (feedback[name].to_numpy(float) for name in names)
    beyond = np.isnan(background) & np.isnan(land) & is_placed(lat, lon)
    return beyond & ~feedback["reason"].isin(["", "no_background"]).to_numpy() if beyond.any() else beyond


def rms(values: Floats | pd.Series) -> float:
    """The root mean square of the values that are not missing. NaN if there is none."""
    squares = np.square(np.asarray(values, float))
    return float(np.sqrt(np.nanmean(squares))) if not np.isnan(squares).all() else np.nan
