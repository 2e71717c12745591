"""The checks in their order. A new check is a module that exports `CHECK`, and a row here."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from oi_surface.config.settings import Settings
from oi_surface.method.checks import departure, oi, stuck, thinning
from oi_surface.method.checks.check import Screening
from oi_surface.method.checks.gross import check_gross
from oi_surface.method.identity import is_listed, reject_duplicates
from oi_surface.method.stations import Kind, Stations
from oi_surface.places import is_placed
from oi_surface.variables import Variable

CHECKS = (stuck.CHECK, departure.CHECK, oi.CHECK, thinning.CHECK)


@dataclass(frozen=True)
class StationLists:
    """The ids of `selection.blacklist` and `selection.trusted`, which a config may keep in files."""

    blacklist: Collection[str] = ()
    trusted: Collection[str] = ()


def admit(stations: Stations, settings: Settings, time: datetime | None, lists: StationLists) -> Stations:
    """Reject the stations that cannot take part, whatever the error statistics are."""
    variable, qc = settings.variable, settings.qc
    stations = replace(stations, trusted=is_listed(stations, lists.trusted))
    stations = stations.reject(stations.superseded, "duplicate")
    stations = stations.reject(~is_placed(stations.lat, stations.lon), "no_position")
    stations = stations.reject(is_listed(stations, lists.blacklist) & ~stations.trusted, "blacklist")
    stations = check_gross(stations, qc.gross, variable)
    stations = _reject_unplaced(reject_duplicates(stations, time, variable.scale(stations.value)))
    too_far = np.abs(stations.above_model) > (qc.max_height_difference_m or np.inf)
    return stations.reject(too_far & ~stations.trusted, "height")


def admit_added(added: Stations, variable: Variable) -> Stations:
    """The same for pseudo-observations and related rows. Another variable must not make snow or rain from none."""
    bare = variable.is_amount & (added.kind == Kind.RELATED) & (added.background <= 0)
    return _reject_unplaced(added).reject(bare, "bare")


def run_checks(screening: Screening) -> Screening:
    """Take the stations through every check that is on."""
    for check in CHECKS:
        if check.is_on(screening.settings):
            screening = check.apply(screening)
    return screening


def _reject_unplaced(stations: Stations) -> Stations:
    stations = stations.reject(~stations.inside, "outside")
    return stations.reject(np.isnan(stations.model_value), "no_background")
