"""The findings on the network: silent sources, regions and stations, and land that no station covers."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats
from oi_surface.method.first_guess import FirstGuess
from oi_surface.method.memory.table import nearest
from oi_surface.method.reasons import FAILED
from oi_surface.method.statistics.covariance import LAND_THRESHOLD
from oi_surface.method.verdict.findings import LIMITS, Finding, Level
from oi_surface.method.verdict.rows import Misfits
from oi_surface.method.verdict.wording import listed, source_title
from oi_surface.solver.sphere import cartesian
from oi_surface.text import counted

_NEIGHBOURS = 6  # of a station
_SPACINGS = 4.0  # in a random network, one place in 65,000 is further than this many median spacings from all
_SAMPLE = 500  # points, which give a share to within about 2%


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
    silent = {names[0] for names in sources if heard.isdisjoint(names)} | set(hints)
    counts = Counter(() if usual is None else usual["source"])
    is_known = usual is not None and "" not in counts  # a memory of format 1 does not know the sources
    if usual is not None and is_known:  # a source whose stations now come under another name is not silent
        silent |= set(counts) - set(usual["source"][~usual["silent"]]) - heard
    for name in sorted(silent) if heard else ():
        text = f"The source {source_title(name)} gave no observation on the grid"
        text += f", and usually has {counted(counts[name], 'station')} at this hour." if is_known else "."
        if is_known and counts[name] <= LIMITS.few:
            findings.append(Finding("Source", Level.SOUND, text, judged=False))
        else:
            findings.append(Finding("Source", Level.DOUBTFUL, f"{text} {hints.get(name, '')}".strip()))
    return findings


def judge_network(present: Misfits, usual: pd.DataFrame) -> Finding:
    """Compare the stations on the grid with those that usually report at this hour."""
    silent = usual[usual["silent"]]
    # New stations make up for silent ones, as ships do for one another.
    missing = min(len(silent), len(usual) - len(present))
    level = Level.of(missing / len(usual), LIMITS.missing) if missing > LIMITS.few else Level.SOUND
    text = f"Of {counted(len(usual), 'station')} usual at this hour, {len(silent) or 'none'} "
    text += "are silent" if len(silent) > 1 else "is silent"
    text += f": {listed(sorted(names))}." if (names := set(silent["station"]) - {""}) else "."
    if len(present) and len(silent) >= LIMITS.enough / 2:
        # A station is in a silent region if its nearest usual neighbours are silent too, and no other is as near.
        reach = nearest(_xyz(silent), _xyz(usual), _NEIGHBOURS + 1)[0][:, -1]
        inner = nearest(_xyz(silent), present.xyz, 1)[0][:, 0] > reach
        if inner.sum() >= LIMITS.enough / 2:
            # The region also holds the silent stations at its edge, unless new stations have made up for them.
            with_edge = nearest(_xyz(silent), _xyz(silent[inner]), 1)[0][:, 0] <= reach
            region = silent[with_edge if with_edge.sum() <= missing else inner]
            own = Level.of(len(region) / len(usual), LIMITS.region)
            level, area = max(level, own), _area(region["lat"], region["lon"])
            text += f" Around {len(region)} of them, {area}, no station is left." if own else ""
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
    stations = np.unique((passed.xyz.T / cell).round(), axis=0) * cell
    spacing = np.median(_km_to_nearest(stations[:: -(-len(stations) // _SAMPLE)], stations, others=True))
    reach = np.clip(_SPACINGS * spacing if len(passed) >= LIMITS.enough else np.inf, *LIMITS.gap_km)
    lat, lon = guess.grid.position(points)
    far = _km_to_nearest(cartesian(lat, lon).T, stations) > reach
    # The cells of a latitude-longitude grid shrink towards the poles.
    area = None if guess.grid.lat.shape == guess.grid.shape else np.cos(np.radians(lat))
    share = np.average(far, weights=area)
    # Where nothing tells land from sea, half of the grid may be sea.
    is_land = guess.land is not None or guess.has_surface is not None or len(guess.grid.shape) == 1
    if share <= (LIMITS.gap if is_land else (1 + LIMITS.gap) / 2):
        return []
    if far.all() and not guess.grid.corners(passed.lat, passed.lon)[1].any():
        text = (
            f"No station is within {reach:.0f} km of the grid. The stations lie {_area(passed.lat, passed.lon)}; "
            "check whether their latitudes and longitudes are exchanged, or have the wrong sign."
        )
        return [Finding("Network", Level.UNSOUND, text)]
    text = f"No station is within {reach:.0f} km of {share:.0%} of the {'land' if is_land else 'grid'}"
    text += f", {_area(lat[far], lon[far])}." if share < 0.75 else "."
    text += " If that is usual, a `memory` learns it; or set `target.region`."
    return [Finding("Network", Level.DOUBTFUL, text)]


def judge_heights(checked: Misfits) -> list[Finding]:
    """Without the model's altitude, a good station on a summit or in a valley looks wrong."""
    rows = checked[np.isfinite(checked.elevation)]
    if len(rows) < 3 or np.ptp(height := rows.elevation) <= LIMITS.other_height_m:
        return []
    around = height[nearest(rows.xyz, rows.xyz, _NEIGHBOURS + 1)[1][:, 1:]]
    apart = np.abs(height - np.median(around, axis=1)) > LIMITS.other_height_m
    if not apart.any():
        return []
    rejected = int(rows.has_reason(*FAILED)[apart].sum())
    is_many = bool(rejected > LIMITS.other_height_share * apart.sum())
    text = (
        f"Of {counted(int(apart.sum()), 'station')} more than {LIMITS.other_height_m:g} m above or below the "
        f"neighbours, the checks rejected {rejected or 'none'}"
        f"{', perhaps only because' if is_many else ', although'} the background has no altitude."
    )
    return [Finding("Altitude", Level.DOUBTFUL if is_many else Level.SOUND, text, judged=is_many)]


def _area(lat: Floats | pd.Series, lon: Floats | pd.Series) -> str:
    """Where most of these places are."""
    centre = np.degrees(np.angle(np.exp(1j * np.radians(lon)).sum()))
    south, north = np.quantile(lat, [0.02, 0.98], method="nearest")
    offsets = np.quantile((lon - centre + 180) % 360, [0.02, 0.98], method="nearest")
    west, east = (offsets + centre) % 360 - 180
    texts = [
        f"{abs(degrees):.1f}°{letters[int(degrees >= 0)]}"
        for degrees, letters in zip((south, north, west, east), ("SN", "SN", "WE", "WE"), strict=True)
    ]
    return "from {} to {} and from {} to {}".format(*texts)


def _xyz(rows: pd.DataFrame) -> Floats:
    return cartesian(rows["lat"].to_numpy(float), rows["lon"].to_numpy(float))


def _km_to_nearest(places: Floats, stations: Floats, others: bool = False) -> Floats:
    """For few places this is quicker than importing a tree. With `others`, a place's own station is passed over."""
    found, lengths = [], (stations**2).sum(axis=1)
    for part in np.array_split(places, -(-len(places) // 100)):
        squares = lengths - 2 * part @ stations.T  # the distance², less the place's own length²
        if others:
            squares[np.arange(len(part)), squares.argmin(axis=1)] = np.inf
        found.append(squares.min(axis=1) + (part**2).sum(axis=1))
    return np.sqrt(np.concatenate(found).clip(min=0))
