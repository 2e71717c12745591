import io

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from oi_surface.io.files.csv_output import write_csv
from oi_surface.io.stations.table import read_table


def lines(**columns):
    write_csv(pd.DataFrame(columns), text := io.StringIO())
    return text.getvalue().split("\n")[1:-1]


def test_cells_are_spelt_plainly():
    assert lines(
        time=pd.to_datetime(["2026-01-15 06:00", None, None]),
        value=[0.1 + 0.2, -1e-9, np.nan],
        lon=[-100.0, 0.000001, 1e12],
        flag=pd.array([3, None, 10], "Int64"),
        used=[True, False, True],
        name=["Ä, b", None, 'a"b'],
    ) == ['2026-01-15T06:00:00Z,0.3,-100,3,1,"Ä, b"', ",0,0.000001,,0,", ',,1000000000000,10,1,"a""b"']


@given(st.lists(st.floats(-1e8, 1e8), min_size=1, max_size=20))
def test_numbers_keep_six_decimals(numbers):
    np.testing.assert_allclose(np.array(lines(x=numbers), float), numbers, rtol=0, atol=5.2e-7)


def test_numbers_are_spelt_as_python_spells_them():
    numbers = [999_999_999.9999999, -1_000_000.5, 1000.0001, 10_020.03, 999.9999999, 0.0012, 7]
    assert lines(x=numbers) == [f"{number:.6f}".rstrip("0").rstrip(".") for number in numbers]


def test_each_column_is_spelt_alike_whatever_stands_beside_it():
    random = np.random.default_rng(0)
    columns = {f"c{power}": random.normal(0, 10.0**power, 700) for power in random.permutation(24) - 8}
    columns["time"] = pd.date_range("2026-01-15 08:00", periods=700, freq="h", tz="Europe/Helsinki")
    rows = [line.split(",") for line in lines(**columns)]
    assert rows[0][-1] == "2026-01-15T06:00:00Z"
    for cells, (name, values) in zip(zip(*rows, strict=True), columns.items(), strict=True):
        assert list(cells) == lines(x=values)
        if name != "time":
            small = abs(values).max() < 1e-3
            np.testing.assert_allclose(np.array(cells, float), values, 1e-5, 0 if small else 5.2e-7)


def test_formulas_stay_text_and_ids_come_back(tmp_path):
    ids = ["=1+1", "+A1", "-2", "@SUM(A1)", "'=x", "#7", "007", "a;b"]
    assert lines(station=ids[:4], value=-1.5) == [f"'{text},-1.5" for text in ids[:4]]
    write_csv(pd.DataFrame({"station": ids, "value": -1.5}), tmp_path / "out.csv")
    assert list(read_table(tmp_path / "out.csv", ["value"])["station"]) == ids


def test_other_tables_keep_their_units_and_only_the_columns_asked_for(tmp_path):
    (tmp_path / "table.csv").write_text(
        "ID;Lat;Lon;Value;BACKGROUND;Leave one out;used;reason;other\n1;60,5;25;-3;-2,5;1;true;;x\n"
    )
    table = read_table(tmp_path / "table.csv", ["value", "background", "leave_one_out", "used", "analysis"])
    assert list(table)[:5] == ["station", "time", "lat", "lon", "elevation"]
    assert table.iloc[0, 5:].to_dict() == {
        "value": -3,
        "background": -2.5,
        "leave_one_out": 1,
        "used": 1,
        "reason": "",
    }


def test_small_values_keep_their_digits_and_noise_does_not():
    assert lines(value=[4e-8], departure=[1.25e-14]) == ["4e-08,1.25e-14"]
    assert lines(value=[270.0], departure=[1.25e-14]) == ["270,0"]


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=20))
def test_exact_numbers_come_back_the_same(numbers):
    write_csv(pd.DataFrame({"x": numbers}), text := io.StringIO(), exact=True)
    assert list(map(float, text.getvalue().split()[1:])) == numbers
