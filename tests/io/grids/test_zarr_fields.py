import numpy as np
import pytest
from numpy.testing import assert_allclose

from oi_surface.errors import InputError
from oi_surface.io.grids.fields import analysis_dataset
from oi_surface.io.grids.netcdf import write_netcdf
from tests.io.grids.fields.builders import LAT, LON, RAMP, config, read

zarr = pytest.importorskip("zarr")


def store(path, version, name, values, dtype="f4", **attrs):
    """Two times with Zarr's default fill value, of which only the first is written."""
    group = zarr.open_group(path, mode="w", zarr_format=version)

    def array(name, dims, shape, dtype, attrs):
        named = {"dimension_names": dims} if version == 3 else {}
        attrs = attrs if version == 3 else attrs | {"_ARRAY_DIMENSIONS": dims}
        chunks = (1, *shape[1:]) if len(shape) > 1 else shape
        return group.create_array(
            name, shape=shape, chunks=chunks, dtype=dtype, fill_value=0, attributes=attrs, **named
        )

    for dim, axis, own in (
        ("lat", LAT - 60, {}),
        ("lon", LON, {}),
        ("time", [0, 6], {"units": "hours since 2026-01-15"}),
    ):
        array(dim, [dim], (len(axis),), "f8", own)[:] = axis
    array(name, ["time", "lat", "lon"], (2, 3, 4), dtype, attrs)[0] = values
    return path


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("version", [2, 3])
def test_a_fill_value_of_0_is_still_bare_ground_the_equator_and_the_first_time(tmp_path, version):
    path = store(tmp_path / "fc.zarr", version, "snow_depth", RAMP / 10, units="m")
    found = read(path, "snow_depth", "2026011500")
    assert_allclose(found.values, RAMP / 10, rtol=1e-6)
    assert_allclose(read(path, "snow_depth", "2026011506").values, 0)
    write_netcdf(analysis_dataset(found.frame, None, config().record, {}, {}), tmp_path / "an.nc")


@pytest.mark.parametrize(
    ("version", "dtype", "attrs"),
    [
        (3, "i2", {"units": "K", "add_offset": 273.15}),
        (3, "f4", {"units": "degC"}),
        (2, "f4", {"units": "degC"}),
        (2, "i2", {"units": "K", "add_offset": 273.15}),
    ],
)
def test_a_chunk_that_was_never_written_is_not_0_degrees(tmp_path, version, dtype, attrs):
    path = store(tmp_path / "fc.zarr", version, "t2m", RAMP, dtype, **attrs)
    assert_allclose(read(path, time="2026011500").values, 273.15 + RAMP, rtol=1e-6)
    with pytest.raises(InputError, match="never written"):
        read(path, time="2026011506")


def test_0_kelvin_stays_a_mark_for_land(tmp_path, caplog):
    path = store(tmp_path / "fc.zarr", 2, "sst", np.where(RAMP < 6, 0, 280), units="K")
    assert_allclose(read(path, "sst", "2026011500").values, np.where(RAMP < 6, np.nan, 280))
    assert not caplog.text
