"""The key `service` says all that a built-in record can, and the readers tell what they understood."""

import json
from dataclasses import asdict, fields

import pandas as pd
import pytest

from oi_surface.config import load_config, parse_config
from oi_surface.config.service_keys import ServiceColumn, ServiceRecord
from oi_surface.config.source_keys import SourceConfig
from oi_surface.errors import ConfigError, InputError
from oi_surface.io.files.understood import collected_notes
from oi_surface.io.stations.reading import read_source
from oi_surface.io.stations.table import header
from oi_surface.io.stations.table.services import SERVICES
from tests.io.stations.observation_files import TIME, reports, saved, values
from tests.io.stations.test_provider_rules import HERE, ONE_OBSERVATION
from tests.io.stations.test_services import EXPORTS


def as_written(record):
    return json.loads(json.dumps(asdict(record)))


def test_every_built_in_record_can_be_stated():
    for record in SERVICES:
        assert SourceConfig(service=as_written(record)).service == record
    for kind, records in (
        (ServiceRecord, SERVICES),
        (ServiceColumn, [c for s in SERVICES for c in s.columns.values()]),
    ):
        for field in fields(kind):  # so the comparison above has covered each
            assert any(getattr(record, field.name) != getattr(kind(), field.name) for record in records)


@pytest.mark.parametrize("name", [*EXPORTS, "Meteostat's snow", "GHCN's hour", "ISD's trace", "Canada's API"])
def test_a_stated_record_reads_as_the_built_in_one(tmp_path, monkeypatch, name):
    found, choose = [], header._service_of
    monkeypatch.setattr(header, "_service_of", lambda *given: found.append(choose(*given)) or found[-1])
    expected = reports(path := saved(tmp_path, (EXPORTS | ONE_OBSERVATION)[name][0]))
    record = next(service for service in reversed(found) if service.name)
    monkeypatch.setattr(header, "_KNOWN", [])
    pd.testing.assert_frame_equal(reports(path, service=as_written(record)), expected)


def test_a_new_service_is_stated_in_yaml_and_recorded(tmp_path):
    rows = (
        "Site no;Day;Air temp;Air temp QC;White;Up\n7;2026-01-15;-99;0;997;1000\n8;2026-01-15;5;2;88;1000\n"
    )
    saved(tmp_path, rows)
    yaml = """
variable: t2m
background: b.nc
output: {analysis: a.nc}
observations:
  - path: obs.txt
    position: [60, 25]
    service:
      marks: Air temp
      columns:
        Site no: station
        Day: date
        Up: {role: elevation, unit: ft}
        Air temp: {role: t2m, unit: 0.1 degC}
        White: {role: snow_depth, unit: cm, codes: {997: 0, 88: null}}
      flags: ["{}_QC", "[23]"]
      missing: -9999
      hour: 06:00
"""
    config = load_config(saved(tmp_path, yaml, "c.yaml"))
    again = parse_config(json.loads(json.dumps(config.resolved())))
    assert again.observations[0].service == config.observations[0].service
    table = read_source(config.observations[0], config.record, TIME)
    assert table[["station", "time"]].to_numpy().tolist() == [["7", TIME]]
    assert table.loc[0, ["elevation", "value"]].tolist() == pytest.approx([304.8, 263.25])
    depths = values(tmp_path / "obs.txt", "snow_depth", service=config.observations[0].service, **HERE)
    assert list(depths["value"].fillna(-1)) == [0, -1]


def test_an_empty_record_turns_a_known_service_off(tmp_path):
    path = saved(tmp_path, "STN,YYYYMMDD,t2m,RH (%)\n1,20260115,270,80\n")  # KNMI's RH is rain
    assert "rh2m" not in reports(path)
    assert list(reports(path, service={})["rh2m"]) == [0.8]


@pytest.mark.parametrize(
    ("service", "message"),
    [
        ({"colums": {}}, "did you mean `columns`"),
        ({"columns": {"T": {"units": "K"}}}, "did you mean `unit`"),
        ({"columns": {"T": {"bad": "("}}}, "not a regular expression"),
        ({"columns": {"T": "t2"}}, "did you mean `t2m`"),
        ({"columns": {"T": {"role": "t2m", "unit": "cm"}}}, "not a unit of temperature"),
        ("DWD", "should describe the export"),
    ],
)
def test_a_wrong_record_is_refused(tmp_path, service, message):
    source = {"path": saved(tmp_path, "lat,lon,T\n60,25,1\n"), "service": service}
    with pytest.raises((ConfigError, InputError), match=message):  # noqa: PT012
        config = parse_config({"variable": "t2m", "observations": [source]})
        read_source(config.observations[0], config.record, TIME)


def test_each_guess_is_marked_until_its_key_states_it(tmp_path):
    text = "Nimi;Aika;T;Sää\nSalo;15/01/2026 06:00;-3,5;\nSalo;15/01/2026 07:00;-999;\n"
    path, listed = (
        saved(tmp_path, text.encode("cp1252")),
        saved(tmp_path, "name,lat,lon\nSalo,60,23\n", "list"),
    )
    keys = {"columns": {"t2m": "T"}, "units": "degC", "missing": -999}
    keys |= {"timezone": "UTC", "date_order": "dmy", "encoding": "cp1252"}
    for _ in range(2):  # the second time, the table could come from the cache
        with collected_notes() as notes:
            guessed = values(path, stations=listed)
        assert {note.key for note in notes if note.guessed} == set(keys)
    said = {note.subject: note.text for note in notes if note.file == str(path)}
    assert said["unit of t2m"].startswith("degC")
    assert "'15/01/2026 06:00' is 2026-01-15T06:00:00Z" in said["time zone"]
    assert "';'" in said["separator"]
    assert "it has 1 of the 1 stations" in notes[-1].text
    with collected_notes() as notes:
        pd.testing.assert_frame_equal(values(path, stations=listed, **keys), guessed)
    assert [note for note in notes if note.guessed] == []
