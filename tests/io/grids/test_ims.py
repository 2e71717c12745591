import gzip
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from oi_surface.config.grid_keys import CoverConfig
from oi_surface.errors import InputError
from oi_surface.io.grids.backgrounds import read_cover
from oi_surface.io.grids.fields import sample_cover
from oi_surface.io.grids.ims import read_ims
from tests.io.grids.fields.builders import FLAT, config, extract, on_axes

HEADER = b"Julian day of IMS data log: 2026014\nDimensions: 1024 x 1024\n(1,1) starts at: lower left corner\n"


def chart():
    """Bare land, with snow in the quarter between 10° E and 100° E, where x and y are both positive."""
    classes = np.full((1024, 1024), 2, np.uint8)
    classes[512:, 512:] = 4
    return classes


def packed(line_end=b"\n"):
    return (HEADER + b"\n".join(row.tobytes() for row in chart() + ord("0"))).replace(b"\n", line_end)


def spaced():
    return HEADER + b"".join(
        b"   2" * 512 + (b" 165" if row[-1] == 4 else b"   2") * 512 + b"\n" for row in chart()
    )


def cover(path, content, time="2026011506"):
    path.write_bytes(content)
    settings = config("snow_depth", time, {"snow": {"cover": str(path)}})
    background = extract(on_axes(snow_depth=FLAT).assign_coords(lon=[9.0, 11, 99, 101]), "snow_depth")
    return (
        read_cover(settings.snow.cover, replace(background, time=settings.time))["cover"]
        .to_numpy()
        .reshape(3, 4)
    )


@pytest.mark.parametrize("content", [packed, spaced, lambda: gzip.compress(packed(b"\r\n") + b"\r\n", 1)])
def test_a_chart_is_read_onto_its_polar_grid_under_any_name(tmp_path, content):
    assert_array_equal(cover(tmp_path / "today", content()), FLAT * [0, 1, 1, 0])


def test_a_chart_is_valid_at_the_end_of_its_day(tmp_path):
    with pytest.raises(InputError, match="is of 2026-01-15T00:00:00Z"):
        cover(tmp_path / "today", packed(), "2026011800")


def test_a_chart_without_a_date_needs_its_original_name(tmp_path):
    undated = packed().replace(b"2026014", b"")
    assert cover(tmp_path / "ims2026015_24km_v1.3.asc", undated).any()
    with pytest.raises(InputError, match="original name"):
        cover(tmp_path / "today", undated)


@pytest.mark.parametrize(
    "content",
    [
        lambda: packed()[:-1],
        lambda: packed()[:-1025],
        lambda: packed()[:-1] + b"x",
        lambda: spaced()[:-9],
        lambda: HEADER,
    ],
)
def test_a_damaged_chart_is_refused(tmp_path, content):
    with pytest.raises(InputError, match="cut off or damaged"):
        cover(tmp_path / "today", content())


def test_bufr_is_not_taken_for_a_table_of_cover(tmp_path):
    with pytest.raises(InputError, match="BUFR"):
        cover(tmp_path / "today", b"BUFR\0\0\x20\x04" + bytes(20) + b"7777")


def test_the_real_chart_has_the_world_in_its_place(real_data):
    dataset = read_ims(real_data / "archives/ims2016001_24km_v1.3.asc.gz")
    places = {
        "Greenland": (72, -40),
        "Yakutia": (62, 129),
        "Sahara": (23, 10),
        "Cuba": (21.4, -78),
        "Atlantic": (40, -40),
    }
    lat, lon = np.transpose(list(places.values()))
    assert_array_equal(
        sample_cover(dataset, CoverConfig(), datetime(2016, 1, 1), lat, lon), [1, 1, 0, 0, np.nan]
    )
