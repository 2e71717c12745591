import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from oi_surface.errors import InputError
from oi_surface.io.grids.fields import extract_background, extract_members
from tests.io.grids.fields.builders import FLAT, LON, NOON, RAMP, along, on_axes, wanted


def members(datasets, settings=None, background=None, **options):
    settings = settings or wanted()
    first = extract_background(background or on_axes(t2m=270 * FLAT), settings)
    return extract_members(datasets, settings, first, **options)


@pytest.mark.parametrize("dim", ["member", "number", "realization", "model"])
def test_members_lie_along_a_dimension_whatever_the_background_selects(dim):
    ensemble = along(dim, [0, 1, 2])
    found = members([ensemble], wanted(select={dim: 0}), ensemble)
    assert_array_equal(found, np.multiply.outer([270, 271, 272], FLAT))


def test_members_may_come_one_a_file_in_any_order_of_dimensions():
    found = members([on_axes(t2m=270 + RAMP), on_axes(t2m=(RAMP, "degC")).transpose()])
    assert_allclose(found, [270 + RAMP, 273.15 + RAMP])


def test_one_member_another_grid_and_another_time_are_refused():
    ensemble = along("member", [0, 1])
    with pytest.raises(InputError, match="at least 2 members"):
        members([ensemble.isel(member=0)])
    with pytest.raises(InputError, match="another grid"):
        members([ensemble.assign_coords(lon=LON + 3)])
    with pytest.raises(InputError, match="not valid at"):
        members([ensemble.expand_dims(time=[np.datetime64("2020-01-01")])], wanted(time=NOON))


def test_members_of_water_equivalent_become_depths():
    ensemble = [on_axes(swe=(swe * FLAT, "kg m-2")) for swe in (50, 100)]
    settings = wanted("snow_depth")
    assert_allclose(members(ensemble, settings, ensemble[0], density=500 * FLAT)[:, 0, 0], [0.1, 0.2])
