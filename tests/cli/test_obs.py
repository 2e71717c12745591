import os

from tests.command import run

HEADER = "station,time,lat,lon,elevation,t2m,td2m,rh2m,snow_depth_m,sst\n"


def test_files_of_any_format_come_out_as_one_table_that_reads_back(tmp_path):
    (tmp_path / "WX.00").write_text("AAXX 31231 02974 42960 80000 11052 21071 333 43012=")
    (tmp_path / "a.csv").write_text("name;lat;lon;RH (%)\n=Ä;61,5;25;85\n", encoding="utf-16")
    (tmp_path / "list.csv").write_text("station,lat,lon,elevation\n02974,60.3,24.9,51\n")
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    result = run(
        "obs", "WX.00", "a.csv", "--stations", "list.csv", "--time", "2026020100", cwd=tmp_path, env=plain
    )
    assert result.stdout == (
        f"{HEADER}02974,2026-01-31T23:00:00Z,60.3,24.9,51,267.95,266.05,,0.12,\n'=Ä,,61.5,25,,,,0.85,,\n"
    )
    (tmp_path / "tidy.csv").write_text(result.stdout, encoding="utf-8")
    assert run("obs", tmp_path / "tidy.csv").stdout == result.stdout


def test_a_refusal_says_how_to_set_the_key(tmp_path):
    (path := tmp_path / "snow.csv").write_text("id,lat,lon,SD\n1,60,25,12\n")
    arguments = ["obs", path, "--variable", "snow_depth", "--set", "columns.value=SD"]
    refused = run(*arguments)
    assert (refused.returncode, refused.stdout) == (3, "")
    assert "`units`" in refused.stderr
    assert "--set KEY=VALUE" in refused.stderr
    assert run(*arguments, "--set", "units=cm").stdout == f"{HEADER}1,,60,25,,,,,0.12,\n"
