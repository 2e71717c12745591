"""The checks in their order. A new check is a module that exports `CHECK`, and a row here."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from oi_surface.config.method_keys import QCConfig
from oi_surface.config.settings import Settings
from oi_surface.method.checks import departure, lone, overruled, snow_change, stuck, thinning
from oi_surface.method.checks.common import Screening
from oi_surface.method.checks.gross import check_gross
from oi_surface.method.identity import is_listed, reject_duplicates
from oi_surface.method.operator import add_background
from oi_surface.method.stations import Kind, Stations
from oi_surface.places import is_placed
from oi_surface.variables import Variable

CHECKS = (stuck.CHECK, snow_change.CHECK, lone.CHECK, departure.CHECK, overruled.CHECK, thinning.CHECK)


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
    return _reject_unsuited(reject_duplicates(stations, time, variable.scale(stations.value)), qc)


def without_sources(stations: Stations, names: list[str], settings: Settings, time: datetime) -> Stations:
    """Reject these sources of the admitted stations. Where another source has the same station, its row is used."""
    gone = np.isin(stations.source, names) & ~stations.trusted
    again = stations.has_reason("duplicate") & ~stations.superseded
    order = np.argsort(gone, kind="stable")
    stations = replace(stations, reason_code=np.where(again, 0, stations.reason_code)).take(order)
    stations = reject_duplicates(stations, time, settings.variable.scale(stations.value))
    return _reject_unsuited(stations.take(np.argsort(order)), settings.qc).reject(gone, "source")


def admit_silent(places: Stations, settings: Settings, lists: StationLists) -> Stations:
    """Give silent stations their background, and reject those that could not take part if they did report."""
    places = add_background(places, settings.lapse_rate, settings.variable)
    places = replace(places, trusted=is_listed(places, lists.trusted))
    places = places.reject(is_listed(places, lists.blacklist) & ~places.trusted, "blacklist")
    return _reject_unsuited(places, settings.qc)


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


def _reject_unsuited(stations: Stations, qc: QCConfig) -> Stations:
    too_far = np.abs(stations.above_model) > (qc.max_height_difference_m or np.inf)
    return _reject_unplaced(stations).reject(too_far & ~stations.trusted, "height")


def _reject_unplaced(stations: Stations) -> Stations:
    stations = stations.reject(~stations.inside, "outside")
    return stations.reject(np.isnan(stations.model_value), "no_background")
