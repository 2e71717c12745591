"""What one analysis gives to a caller."""

import logging
from dataclasses import dataclass, field
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.config.settings import Settings
from oi_surface.errors import InputError
from oi_surface.io.files.decoding import some
from oi_surface.io.products.members_file import members_dataset
from oi_surface.io.stations.sites import site_table
from oi_surface.io.stations.station_lists import read_sites
from oi_surface.method.first_guess import FirstGuess
from oi_surface.method.members import analyse_members
from oi_surface.method.memory.records import usual_misfit
from oi_surface.method.placing import Placing
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.observed_range import ObservedRange
from oi_surface.method.targets import analyse_grid, analyse_sites
from oi_surface.method.weights import Weights
from oi_surface.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Solved:
    """What a `Result` keeps, so that it can give the analysis at other places."""

    guess: FirstGuess
    place: Placing
    weights: Weights
    observed: ObservedRange
    settings: Settings
    time: datetime | None
    target: FirstGuess  # on the grid of the analysis
    stations: Stations

    def on_model_grid(self, with_error: bool = False) -> dict[str, Floats]:
        """The flat fields of the analysis on the background's whole grid, whatever the target is."""
        return analyse_grid(self.guess, self.weights, self.settings, with_error)


@dataclass(frozen=True, repr=False)
class Result:
    """One analysis.

    Attributes
    ----------
    analysis
        The analysed field and its increment on the grid, as in the analysis file.
    feedback
        One row for each observation, which says what became of it.
    summary
        The counts, the scores and the error statistics that were used.
    memory
        What is known of each station, for the next cycle's `memory=`. None unless the config has `memory`.
    """

    analysis: xr.Dataset
    feedback: pd.DataFrame
    summary: dict[str, Any]
    memory: pd.DataFrame | None = None
    solved: Solved | None = field(default=None, compare=False)

    @property
    def verdict(self) -> dict[str, Any]:
        """Whether the cycle is sound: its `level`, and the `findings` with a `name`, `level` and `message` each."""
        verdict: dict[str, Any] = self.summary["verdict"]
        return verdict

    def at(self, sites: pd.DataFrame | str | PathLike[str]) -> pd.DataFrame:
        """The analysis at some places, made with the same weights as the grid.

        Parameters
        ----------
        sites
            The columns `lat` and `lon` in degrees, and optionally `elevation` in m, `land_fraction`, `station`,
            `name` and those under `trend`; or the path of a station list.
            A site with no elevation stands on the model's ground.

        Returns
        -------
        One row for each site, under the same index, with `station`, `time`, `lat`, `lon`, `elevation`,
        `background`, `analysis`, `error`, `lower` and `upper`, and `name` if the sites have names. `lower` and
        `upper` hold 90% of what a station there would observe. The values are missing outside
        the background. With a memory, `with_offset` is the analysis plus the amount by which that station
        usually reads above it.
        """
        if (solved := self.solved) is None:
            raise InputError("this Result was not made by `analyse` or `run`, so it has no weights to use")
        if isinstance(sites, str | PathLike):
            sites = read_sites(Path(sites).expanduser(), solved.settings.trend)
        places = Stations.from_table(site_table(sites, solved.settings.trend), solved.settings.trend)
        table = pd.DataFrame(
            {
                "station": np.where(places.station == "", places.name, places.station),
                "time": np.full(len(places), solved.time, "M8[s]"),
                **{name: getattr(places, name) for name in ("lat", "lon", "elevation")},
                **analyse_sites(solved.place(places), solved.weights, solved.observed, solved.settings),
            }
        )
        if (places.name != "").any():
            table["name"] = places.name
        if self.memory is not None:
            variable, analysis = solved.settings.variable, table["analysis"].to_numpy()
            carry = bool(solved.settings.memory and solved.settings.memory.carry)
            offset = variable.shift(analysis, usual_misfit(self.memory, places, self.feedback, carry))
            table["with_offset"] = (analysis + offset).clip(*variable.bounds)
        for name in ("lower", "upper"):  # after the columns of earlier releases
            table[name] = table.pop(name)
        if len(empty := table[table["analysis"].isna()]):
            first = empty["station"].iloc[0] or f"{empty['lat'].iloc[0]:g}° N, {empty['lon'].iloc[0]:g}° E"
            logger.warning(
                "the background does not cover %s out of %d; the values are missing there. The first is %s",
                *(counted(len(empty), "site"), len(table), some([first])),
            )
        return table.set_axis(sites.index.set_names([None] * sites.index.nlevels))

    def members(self) -> xr.Dataset:
        """Analyse every member of the ensemble, as for `output.members`. Their mean is the analysis."""
        if (solved := self.solved) is None or solved.target.perturbations is None:
            raise InputError(
                "this analysis was made without an ensemble, so it has no members; give `ensemble`"
            )
        name = solved.target.variable.name
        mean = self.analysis[name].values.ravel()
        values = analyse_members(solved.target, solved.stations, solved.weights, mean, solved.time)
        return members_dataset(self.analysis, name, values)

    def plot(self) -> "Figure":
        """Draw the maps of the background, the analysis, the increment and, if it was made, the error."""
        from oi_surface.errors import require

        require("matplotlib", "report", "`Result.plot`")
        figure: Figure = require("oi_surface.report.result_maps", "report", "`Result.plot`").draw(self)
        return figure

    def __repr__(self) -> str:
        summary = self.summary
        shape = " × ".join(str(size) for dim, size in self.analysis.sizes.items() if dim != "time")
        when = f" at {summary['time']}" if summary.get("time") else ""
        text = f"{summary.get('variable')}{when} on {shape} points"
        text += f", {summary.get('used')} of {counted(summary.get('read', 0), 'observation')} used"
        if (left_out := summary.get("all_leave_one_out_rmse")) is not None:
            unit = f" {self.analysis[summary['variable']].attrs['units']}".removesuffix(" 1")
            text += f", leave-one-out RMSE {left_out:.3g}{unit}, background {summary['all_background_rmse']:.3g}{unit}"
        return f"<Result: {text}>"
