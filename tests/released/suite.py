"""Where the released files are, and how new outputs are compared with them."""

import json
from pathlib import Path

import pandas as pd
import xarray as xr
from pytest import approx

RELEASED = Path(__file__).parent / "format-1"
FORMAT_2 = Path(__file__).parent / "format-2"
MADE_IN = "/tmp/suite"
TIME = "2026011500"
FEEDBACK = " ".join(f"out/{path.name}" for path in sorted(RELEASED.glob("out/t2m_*.csv")))
CONFIGS = ["t2m", "rh2m", "sst", "lst", "snow", "snow_defaults", "thinned", "point", "ensemble", "tuned"]

# By unit: far below any observation error, and above what float32 and another processor change.
TOLERANCES = {"K": 0.002, "1": 1e-4, "m": 1e-4, "kg m-2": 0.03}


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def read_feedback(path):
    return pd.read_csv(path, dtype={"station": str, "reason": str})


def leaves(tree, path=()):
    """Flatten nested dicts and lists into {path: value}."""
    if not (tree and isinstance(tree, dict | list)):
        return {path: tree}
    branches = tree.items() if isinstance(tree, dict) else enumerate(tree)
    return {leaf: value for key, branch in branches for leaf, value in leaves(branch, (*path, key)).items()}


def assert_same_fields(new, released):
    """Every released variable is unchanged. There may be new variables and attributes."""
    for name, field in released.variables.items():
        tolerance = TOLERANCES[field.attrs["units"]] if name in released.data_vars else 0
        xr.testing.assert_allclose(new[name].variable, field, rtol=0, atol=tolerance)
        for key in field.attrs.keys() & {"units", "standard_name"}:
            assert new[name].attrs[key] == field.attrs[key]


def assert_same_cycle(new, released, corrected=()):
    """Compare two cycles, each given as the path of its files without the suffix.

    The summary's keys and the feedback's columns in `corrected` were wrong in the release, as the manual says.
    """
    analysis, released_analysis = (xr.load_dataset(f"{cycle}.nc") for cycle in (new, released))
    assert_same_fields(analysis, released_analysis)
    assert analysis.attrs.keys() >= released_analysis.attrs.keys()

    summary, released_summary = (read_json(f"{cycle}.json") for cycle in (new, released))
    tolerance = TOLERANCES[released_analysis[released_summary["variable"]].units]
    assert summary.keys() >= released_summary.keys()
    for key in released_summary.keys() - {"seconds", "format"}:
        if key not in corrected:
            found = leaves(summary[key])
            for leaf, value in leaves(released_summary[key]).items():
                assert found[leaf] == approx(value, abs=tolerance), (key, leaf)
    assert summary["rejected"] == released_summary["rejected"]

    feedback, released_feedback = (read_feedback(f"{cycle}.csv") for cycle in (new, released))
    first_columns = feedback.iloc[:, : released_feedback.shape[1]]
    assert list(first_columns) == list(released_feedback)
    if "format" not in released_feedback:  # Format 1 did not leave the member of a super-observation out.
        merged = released_feedback["reason"] == "superob"
        first_columns.loc[merged, "leave_one_out"] = released_feedback["leave_one_out"][merged]
    same = [name for name in released_feedback if name not in ("format", *corrected)]
    pd.testing.assert_frame_equal(first_columns[same], released_feedback[same], rtol=0, atol=tolerance)
