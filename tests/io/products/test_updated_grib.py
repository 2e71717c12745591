"""Updated GRIB files, read back by ecCodes itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from oi_surface.io.products.updated_background import write_updated_background
from tests.io.grids.fields.builders import NOON, RAMP, read
from tests.io.grids.test_grib import eccodes, grib, message


def updated(path, values, **options):
    write_updated_background(path, path.with_name("new"), read(path, time=NOON), values, **options)
    return path.with_name("new")


def fields(path, *keys):
    """These keys and the values of every field, with the library's own support for several in a message."""
    found = []
    eccodes.codes_grib_multi_support_on()
    try:
        with path.open("rb") as file:
            eccodes.codes_grib_multi_support_reset_file(file)
            while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
                found.append(
                    (*(eccodes.codes_get(handle, key) for key in keys), eccodes.codes_get_values(handle))
                )
                eccodes.codes_release(handle)
    finally:
        eccodes.codes_grib_multi_support_off()
    return found


def sections(encoded):
    start = 16
    while start < len(encoded) - 4:
        end = start + int.from_bytes(encoded[start : start + 4])
        yield encoded[start:end]
        start = end


def one_message(first, *others):
    """As NCEP writes them: sections 4 to 7 are repeated, and a bitmap is given once."""
    later = [section for other in others for section in sections(other) if section[4] >= 4]
    later = [b"\0\0\0\6\6\xfe" if section[4:6] == b"\6\0" else section for section in later]
    body = first[16:-4] + b"".join(later)
    return first[:8] + (20 + len(body)).to_bytes(8) + body + b"7777"


@pytest.mark.parametrize("edition", [1, 2])
def test_both_copies_of_a_message_change(tmp_path, edition):
    twice, other = message(270 + RAMP, edition=edition), message(260 + RAMP, "2d", edition=edition)
    new = updated(grib(tmp_path, twice, other, twice), 280 - RAMP)
    assert_allclose(
        [values for (values,) in fields(new)], np.reshape([280 - RAMP, 260 + RAMP, 280 - RAMP], (3, 12))
    )
    assert_allclose(read(new).values, 280 - RAMP)


@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize("label", [False, True])
def test_one_field_of_a_message_of_several_changes_alone(tmp_path, place, label):
    names = ["2d", "skt"]
    names.insert(place, "2t")
    gap = np.where(RAMP == 5, 9999, 270 + RAMP)
    path = grib(tmp_path, one_message(*(message(gap, name, bitmapPresent=1) for name in names)))
    new = updated(path, 280 - RAMP, as_analysis=label)
    found = fields(new, "shortName", "step")
    assert [field[:2] for field in found] == [(name, 0 if label and name == "2t" else 6) for name in names]
    for name, _, values in found:
        assert_allclose(values, np.where((RAMP == 5) | (name != "2t"), gap, 280 - RAMP).ravel())
    assert label or new.read_bytes().count(b"GRIB") == 1


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("change", [0, 1.5])
def test_the_field_is_labelled_as_an_analysis_only_on_request(tmp_path, edition, change):
    other = message(260 + RAMP, "2d", edition=edition)
    path = grib(tmp_path, message(270 + RAMP, edition=edition, dataType="fc"), other)
    keys = ("dataDate", "dataTime", "step", "dataType")
    for label, expected in ((False, (20260115, 600, 6, "fc")), (True, (20260115, 1200, 0, "an"))):
        new = updated(path, 270 + RAMP + change, as_analysis=label)
        assert fields(new, *keys)[0][:4] == expected
        assert new.read_bytes().endswith(other)
        assert_allclose(read(new, time=NOON).values, 270 + RAMP + change)


def test_a_field_of_a_period_keeps_its_times(tmp_path, caplog):
    path = grib(tmp_path, message(270 + RAMP, "t", stepType="avg", stepRange="0-6"))
    background = read(path, field="avg_t", time=NOON)
    write_updated_background(path, tmp_path / "new", background, 280 + RAMP, as_analysis=True)
    assert fields(tmp_path / "new", "dataTime", "stepRange")[0][:2] == (600, "0-6")
    assert "keeps its times" in caplog.text
