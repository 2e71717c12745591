"""Writing the outputs of one cycle, all of them or none."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime, timedelta
from functools import partial
from itertools import takewhile
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

import pandas as pd

from oi_surface.config import Config
from oi_surface.errors import ConfigError, require
from oi_surface.io.files import digests
from oi_surface.io.files.atomic import Writer, write_whole
from oi_surface.io.files.csv_output import write_csv
from oi_surface.io.grids.fields import Background
from oi_surface.io.grids.netcdf import write_netcdf
from oi_surface.io.products.memory_file import latest_memory_path
from oi_surface.io.products.precision import rounded
from oi_surface.io.products.store import names_a_store
from oi_surface.io.products.store.structure import EPOCH, seconds
from oi_surface.io.products.store.writing import adding_cycle

if TYPE_CHECKING:
    from oi_surface.cycle.in_memory import Result

_batch: ContextVar[tuple[range, bool]] = ContextVar("batch", default=(range(0), False))


@contextmanager
def in_batch(times: range, spun_up: bool) -> Iterator[None]:
    """Tell the writers what only a batch knows.

    Parameters
    ----------
    times
        The batch's cycles in seconds since 1970, so that a store makes room for all of them at once.
    spun_up
        Whether this cycle's memory comes from a spin-up, so that the newest memory file is none of its inputs.
    """
    token = _batch.set((times, spun_up))
    try:
        yield
    finally:
        _batch.reset(token)


def output_paths(config: Config) -> dict[str, Path]:
    """The outputs asked for, by key."""
    keys = ("analysis", "updated_background", "feedback", "summary")
    paths = {key: template.at(config.time) for key in keys if (template := getattr(config.output, key))}
    if (store := paths.get("analysis")) and names_a_store(store):
        require("numcodecs", "zarr", f"{store}: a Zarr store")
        source = config.background.path and config.background.path.at(config.time)
        if source and not config.background.lag and os.path.realpath(source) == os.path.realpath(store):
            raise ConfigError(
                f"{store}: this analysis would overwrite its own background; "
                "set `background.lag` to start from an earlier time, or give it another path"
            )
    return paths


def write_outputs(
    result: "Result",
    background: Background,
    outputs: dict[str, Path],
    config: Config,
    tables: Mapping[Path, pd.DataFrame] = {},
) -> None:
    """Write the `outputs` that `output_paths` gave, and each of `tables` as a CSV file.

    The analysis appears last, so that its presence means that the cycle is done.
    """
    started, time, precision = perf_counter(), config.time, config.output.precision
    assert time is not None
    analysis = rounded(result.analysis, config.record, precision) if precision else result.analysis
    analysis = analysis.assign_attrs({digests.ATTRIBUTE: _input_digests(result, config, time)})

    def write_restart(path: Path) -> None:
        from oi_surface.io.products.updated_background import write_updated_background

        fields = {str(name): field.values for name, field in result.analysis.items()}
        if result.solved and "target" in result.analysis.attrs:  # the model goes on from its own grid
            fields = result.solved.on_model_grid()
            fields[config.variable] = fields["analysis"]
        values, swe = fields[config.variable], fields.get("swe")
        assert config.background.path is not None
        write_updated_background(config.background.path.at(config.time), path, background, values, swe)

    def write_summary(path: Path) -> None:
        result.summary["seconds"]["write"] = round(perf_counter() - started, 4)
        path.write_text(json.dumps(result.summary, indent=2) + "\n", encoding="utf-8")

    writers: dict[str, Writer] = {
        "analysis": partial(write_netcdf, analysis, compress=bool(precision)),
        "updated_background": write_restart,
        "feedback": partial(write_csv, result.feedback),
    }
    files = {outputs[key]: writer for key, writer in writers.items() if key in outputs}
    files |= {path: partial(write_csv, table) for path, table in tables.items()}
    if "summary" in outputs:  # written last, to hold the time of the others
        files[outputs["summary"]] = write_summary
    if (store := outputs.get("analysis")) and names_a_store(store):
        del files[store]
        with adding_cycle(store, analysis, config.variable, time, partial(_batch_times_in_store, config)):
            write_whole(files)
    else:
        write_whole(files)


def _input_digests(result: "Result", config: Config, time: datetime) -> str:
    paths = [Path(line) for line in result.analysis.attrs.get("inputs", "").split("\n") if line]
    if config.memory and config.memory.path and not _batch.get()[1]:
        paths += filter(None, [latest_memory_path(config.memory.path, time)])
    return " ".join(digests.digest(path, time - config.background.lag) for path in paths)


def _batch_times_in_store(config: Config) -> list[int]:
    """Those of the batch's times that go to this cycle's store. There may be a store for each year."""
    times, template = _batch.get()[0], config.output.analysis
    assert template is not None
    assert config.time is not None
    if not (times and template.needs_time):
        return list(times)
    store, here = template.at(config.time), round(seconds(config.time) - times.start) // times.step

    def shares_store(time: int) -> bool:
        return template.at(EPOCH + timedelta(seconds=time)) == store

    return [*takewhile(shares_store, reversed(times[:here])), *takewhile(shares_store, times[here:])]
