"""The layouts are those that HARMONIE's verification program, Monitor, reads."""

import pytest

from oi_surface.errors import InputError
from tests.io.stations.observation_files import TIME, measured, reports, saved, values

NAME = "vobs2026011506"
OLD = "8 270 5.0 268.2 85.0 1013.0 0.0 2.4E-03 10000 266.1 -99 -99 -99 -99 -99".split()  # noqa: SIM905
HEADER = "     2     1     4\n 3\n RH 0\n DSN 0\n TT 0\n"
STATIONS = (
    "0002974 60.3 24.9 51.0 85.0E+00 0.12 268.2000E+00\n1234567 40.0 -99.0 -99 -99 ***** -99.0000E+00\n"
)
SOUNDING = " 1\n 2\n PP 0\n TT 0\n 02963 60.8 23.5 104.0\n 850. 260.0\n"


def test_version_4_names_its_parameters(tmp_path, caplog):
    table = reports(saved(tmp_path, HEADER + STATIONS + SOUNDING, NAME), time=None)
    assert table[["station", "time", "lon", "elevation"]].fillna(0).to_numpy().tolist() == [
        ["02974", TIME, 24.9, 51],
        ["1234567", TIME, -99, 0],
    ]
    assert [measured(row) for _, row in table.iterrows()] == [
        {"t2m": 268.2, "rh2m": 0.85, "snow_depth": 0.12},
        {},
    ]
    assert not caplog.text


@pytest.mark.parametrize(("version", "count"), [("", 8), (0, 8), (1, 10), (2, 15), (3, 15)])
def test_older_versions_have_fixed_parameters(tmp_path, version, count):
    text = f" 1 0 {version}\n 8\n 2974 60.3 24.9 51 {' '.join(OLD[:count])}\n"
    expected = {"t2m": 268.2, "rh2m": 0.85} | ({"td2m": 266.1} if count > 8 else {})
    assert measured(reports(saved(tmp_path, text, NAME)).iloc[0]) == expected


@pytest.mark.parametrize(
    ("stations", "name", "rows", "warning"),
    [
        (STATIONS[:-8], NAME, 1, "cut off after 1 of 2"),
        (STATIONS.replace("*****", ""), NAME, 1, "skipped 1 damaged of 2 stations: line 7"),
        (STATIONS, "latest", 2, "analysis time is assumed"),
    ],
    ids=["cut", "damaged", "undated"],
)
def test_faults_get_a_warning(tmp_path, caplog, stations, name, rows, warning):
    assert len(values(saved(tmp_path, HEADER + stations, name))) == rows
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" 1 0 4\n 2\n FI 0\n TT 0\n 2974 60.3 24.9 51 268.2\n", "holds forecasts"),
        (" 1 0 4\n 2\n TT 0\n", "list of parameters"),
        (" 1 0 2\n 8\n 2974 60.3 24.9 51 268.2\n", "15 values"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        values(saved(tmp_path, text, NAME))
