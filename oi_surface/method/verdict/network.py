"""The findings on the network: silent sources, regions and stations, and land that no station covers."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.method.first_guess import FirstGuess
from oi_surface.method.reasons import FAILED
from oi_surface.method.statistics.covariance import LAND_THRESHOLD
from oi_surface.method.verdict.findings import LIMITS, Finding, Level
from oi_surface.method.verdict.rows import Misfits
from oi_surface.method.verdict.wording import listed, source_title
from oi_surface.solver.sphere import cartesian
from oi_surface.text import counted

_NEIGHBOURS = 6  # of a station
_SPACINGS = 4.0  # in a random network, one place in 65,000 is further than this many median spacings from all
_SAMPLE = 1000  # points, which give a share to within 3%


def names_by_source(tables: Sequence[pd.DataFrame]) -> list[list[str]]:
    """The names that the rows of each reader's table can have. A table without rows keeps its own as a category."""
    names = (table["source"].astype("category").cat.categories for table in tables if "source" in table)
    return [list(own) for own in names if len(own)]


def judge_sources(
    present: Misfits, sources: Sequence[Sequence[str]], usual: pd.DataFrame | None, hints: Mapping[str, str]
) -> list[Finding]:
    """The sources that gave nothing on the grid. If the usual network is known, only those of this hour count.

    Parameters
    ----------
    present
        The observations that are on the grid.
    sources
        For each configured source, the names that its rows can have.
    hints
        By source, why it may be silent.
    """
    heard, findings = set(pd.unique(present.source)), []
    counts = Counter(() if usual is None else usual["source"])
    silent = {names[0] for names in sources if heard.isdisjoint(names)} | set(hints)
    if usual is not None:  # a source whose stations now come under another name is not silent
        silent |= set(counts) - set(usual["source"][~usual["silent"]]) - heard - {""}
    for name in sorted(silent) if heard else ():
        text, count = f"The source {source_title(name)} gave no observation on the grid", counts.get(name, 0)
        if count:
            text += f", and usually has {counted(count, 'station')} at this hour."
        else:
            text += "." if usual is None or "" in counts else ", which is usual at this hour."
        is_fault = (
            count > 2 or usual is None or "" in counts
        )  # a memory of format 1 does not know the sources
        text += f" {hints[name]}" if is_fault and name in hints else ""
        findings.append(Finding("Source", Level(is_fault), text, judged=is_fault))
    return findings


def judge_network(present: Misfits, usual: pd.DataFrame) -> Finding:
    """Compare the stations on the grid with those that usually report at this hour."""
    silent = usual[usual["silent"]].sort_values(["station", "lat", "lon"])
    if silent.empty:
        return Finding(
            "Network", Level.SOUND, f"All {len(usual)} stations that are usual at this hour reported."
        )
    # New stations make up for silent ones, as ships do for one another.
    missing = min(len(silent), len(usual) - len(present))
    level = Level.of(missing / len(usual), LIMITS.missing) if missing > 2 else Level.SOUND
    verb = "is" if len(silent) == 1 else "are"
    text = f"Of {counted(len(usual), 'station')} usual at this hour, {len(silent)} {verb} silent"
    text += f": {listed(names)}." if len(names := silent["station"][silent["station"] != ""]) else "."
    if len(usual) >= LIMITS.enough and len(present) and len(silent) >= LIMITS.enough / 2:
        # A station is in a silent region if its nearest usual neighbours are silent too, and no other is as near.
        places = _xyz(silent)
        region = silent[_nearest(places, present.xyz)[0] > _nearest(places, _xyz(usual), _NEIGHBOURS + 1)[0]]
        if len(region) >= LIMITS.enough / 2 and (own := Level.of(len(region) / len(usual), LIMITS.region)):
            level = max(level, own)
            text += (
                f" Around {len(region)} of them, {_area(region['lat'], region['lon'])}, no station is left."
            )
    return Finding("Network", level, text)


def judge_coverage(passed: Misfits, guess: FirstGuess) -> list[Finding]:
    """Without a memory, an outage shows only as land that is much further from the stations than they are apart."""
    if not len(passed) or guess.variable.surface not in ("all", "land"):
        return []
    points = np.random.default_rng(0).integers(len(guess.analysed), size=4 * _SAMPLE)
    points = points[guess.analysed[points]]
    points = (points if guess.land is None else points[guess.land[points] >= LAND_THRESHOLD])[:_SAMPLE]
    if not len(points):
        return []
    # Stations in one small cell count as one, so that a town's dense network does not set the spacing.
    cell = LIMITS.gap_km[0] / 8
    stations = np.unique((passed.xyz / cell).round(), axis=0) * cell
    spacing = np.median(_km_to_nearest(stations[:: -(-len(stations) // _SAMPLE)], stations, others=True))
    reach = np.clip(_SPACINGS * spacing if len(passed) >= LIMITS.enough else np.inf, *LIMITS.gap_km)
    lat, lon = guess.grid.position(points)
    far = _km_to_nearest(cartesian(lat, lon).T, stations) > reach
    # The cells of a latitude-longitude grid shrink towards the poles.
    share = np.average(
        far, weights=None if guess.grid.lat.shape == guess.grid.shape else np.cos(np.radians(lat))
    )
    # Where nothing tells land from sea, half of the grid may be sea.
    is_land = guess.land is not None or guess.has_surface is not None or len(guess.grid.shape) == 1
    if share <= (LIMITS.gap if is_land else (1 + LIMITS.gap) / 2):
        return []
    text = (
        f"No station is within {reach:.0f} km of {share:.0%} of the {'land' if is_land else 'grid'}, "
        f"{_area(lat[far], lon[far])}. If that is usual, add `memory`, which learns the network, "
        "or set `target.region`."
    )
    return [Finding("Network", Level.DOUBTFUL, text)]


def judge_heights(checked: Misfits) -> list[Finding]:
    """Without the model's altitude, a good station on a summit or in a valley looks wrong."""
    rows = checked[np.isfinite(checked.elevation)]
    if len(rows) < 3 or np.ptp(height := rows.elevation) <= LIMITS.other_height_m:
        return []
    nearest = _nearest(rows.xyz, rows.xyz, min(_NEIGHBOURS + 1, len(rows)))[1][:, 1:]
    apart: Bools = np.abs(height - np.median(height[nearest], axis=1)) > LIMITS.other_height_m
    if not apart.any():
        return []
    rejected = int(rows.has_reason(*FAILED)[apart].sum())
    text = (
        f"The background has no altitude, so heights were ignored. Of {counted(int(apart.sum()), 'station')} more "
        f"than {LIMITS.other_height_m:g} m above or below the neighbours, the checks rejected {rejected or 'none'}"
        f"{', perhaps only for that reason' if rejected else ''}. Give the altitude with `background.static_path`."
    )
    return [Finding("Altitude", Level.DOUBTFUL if rejected else Level.SOUND, text, judged=bool(rejected))]


def _area(lat: Floats | pd.Series, lon: Floats | pd.Series) -> str:
    """Where most of these places are."""
    centre = np.degrees(np.angle(np.exp(1j * np.radians(lon)).sum()))
    south, north = np.quantile(lat, [0.02, 0.98], method="nearest")
    west, east = (
        np.quantile((lon - centre + 180) % 360, [0.02, 0.98], method="nearest") + centre
    ) % 360 - 180
    texts = [
        f"{abs(degrees):.1f}°{letters[int(degrees >= 0)]}"
        for degrees, letters in zip((south, north, west, east), ("SN", "SN", "WE", "WE"), strict=True)
    ]
    return "from {} to {} and from {} to {}".format(*texts)


def _xyz(rows: pd.DataFrame) -> Floats:
    return cartesian(rows["lat"].to_numpy(float), rows["lon"].to_numpy(float)).T


def _nearest(places: Floats, stations: Floats, count: int = 1) -> tuple[Floats, Ints]:
    """The distance in km to the last of each place's `count` nearest stations, and the rows of them all."""
    from scipy.spatial import KDTree

    km, rows = map(np.asarray, KDTree(stations).query(places, range(1, count + 1)))
    return km[:, -1], rows


def _km_to_nearest(places: Floats, stations: Floats, others: bool = False) -> Floats:
    """For few places this is quicker than importing a tree. With `others`, a place's own station is passed over."""
    found = []
    for part in np.array_split(places, -(-len(places) // 100)):
        squares = (part**2).sum(axis=1)[:, None] + (stations**2).sum(axis=1) - 2 * part @ stations.T
        found.append(squares.min(axis=1, where=squares > (1 if others else -1), initial=np.inf))
    return np.sqrt(np.nan_to_num(np.concatenate(found), posinf=0).clip(min=0))
