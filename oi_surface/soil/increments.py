"""What a soil analysis tells of itself: the increments on the grid, and the summary."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from oi_surface.io.grids.fields import analysis_dataset
from oi_surface.io.grids.fields.field import plain_variable
from oi_surface.soil.columns import Columns
from oi_surface.soil.correction import REASONS, STATUSES, Correction
from oi_surface.soil.model_file import plain_name

SOIL_FORMAT = 1  # of the increments and the summary


def soil_summary(columns: Columns, correction: Correction) -> dict[str, Any]:
    """The counts of columns, and each layer's increments in those that were not skipped."""
    counts = dict(
        zip(STATUSES, np.bincount(correction.status, minlength=len(STATUSES)).tolist(), strict=True)
    )
    increment = correction.analysis - columns.soil
    treated = increment[:, correction.status < STATUSES.index(REASONS[0])]
    rms = [float(np.sqrt(np.nanmean(row**2))) if np.isfinite(row).any() else None for row in treated]
    return {
        "columns": len(correction.status),
        "changed": int((np.abs(increment) > 0).any(axis=0).sum()),
        "limited": counts["limited"],
        "skipped": sum(counts[reason] for reason in REASONS),
        "reasons": {reason: counts[reason] for reason in REASONS},
        "not_in_state": correction.unknown,
        "fields": {
            name: {"units": layers.field.text("units"), "rms": [rms[row] for row in columns.rows(name)]}
            for name, layers in columns.fields.items()
        },
        "format": SOIL_FORMAT,
    }


def increments_dataset(
    columns: Columns, correction: Correction, time: datetime, provenance: Mapping[str, Any]
) -> xr.Dataset:
    """Each field's increment with its layers, and what became of each column."""
    frame = columns.state.frame
    attrs = {
        "title": "Increments of the soil analysis",
        "source": "correction of the soil from the increments of screen-level analyses",
        "oi_surface_soil_format": np.int32(SOIL_FORMAT),
    }
    dataset = analysis_dataset(frame, time, columns.innovations[0].variable, {}, attrs | dict(provenance))
    mapped = {"grid_mapping": next(iter(frame.mapping))} if frame.mapping else {}
    for name, layers in columns.fields.items():
        dims = tuple(map(plain_name, layers.sizes))
        for dim, axis in zip(dims, map(layers.field.axis, layers.sizes), strict=True):
            if axis and axis.numeric:
                kept = {
                    key: text for key in ("standard_name", "units", "positive") if (text := axis.text(key))
                }
                dataset.coords[dim] = plain_variable((dim,), axis.read(), {"long_name": dim} | kept)
        values = (correction.analysis[columns.rows(name)] - layers.values).astype(np.float32)
        units = {"units": text} if (text := layers.field.text("units")) else {}
        dataset[f"{plain_name(name)}_increment"] = plain_variable(
            ("time", *dims, *frame.dims),
            values.reshape(1, *layers.sizes.values(), *frame.shape),
            {"long_name": f"{layers.field.name}: analysis minus background"} | units | mapped,
        )
    flags = {"flag_values": np.arange(len(STATUSES), dtype=np.int8), "flag_meanings": " ".join(STATUSES)}
    dataset["status"] = plain_variable(
        ("time", *frame.dims),
        correction.status.astype(np.int8).reshape(1, *frame.shape),
        {"long_name": "what became of the column"} | flags | mapped,
    )
    return dataset
