"""The inputs of the soil analysis as arrays: the state, the innovations, and the other runs of the model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import cycle
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.config.soil_keys import Layered, ObservedConfig
from oi_surface.errors import ConfigError, InputError
from oi_surface.io.grids.fields.field import fields_of, listing, origin
from oi_surface.io.grids.gridded import open_fields
from oi_surface.io.products.analyses import open_analysis
from oi_surface.soil.gain import Pair
from oi_surface.soil.model_file import Layers, ModelFile, member_labels, named_field
from oi_surface.variables import VARIABLES, Variable, own_variable

# An error of the soil cannot explain more than this at the screen level.
SCREEN_LIMITS = {"temperature": 10.0, "fraction": 0.5}


def in_any_layer(marks: Bools) -> Bools:
    """The columns that have a mark in any row."""
    return np.asarray(marks.any(axis=0))


class Innovation(NamedTuple):
    """The increment of one screen-level analysis, which is d for the soil."""

    variable: Variable
    field: str | None  # in the model's files
    limit: float
    values: Floats


def read_innovation(observed: ObservedConfig, state: ModelFile, time: datetime) -> Innovation:
    with open_analysis(observed.analysis.at(time), time) as dataset:
        increments = [one for one in fields_of(dataset) if one.name.endswith("_increment")]
        if len(increments) != 1:
            raise InputError(
                f"{origin(dataset)}: this is not the analysis of one variable, which has one field like "
                "`t2m_increment`; give the `output.analysis` of a cycle under `observed`"
            )
        name, units = increments[0].name.removesuffix("_increment"), increments[0].text("units")
        variable = VARIABLES.get(name) or own_variable(name, units, None, None)
        analysis = state.on(dataset)
        if units not in ("", variable.units) or len(rows := analysis.layers(increments[0]).values) != 1:
            raise increments[0].error(f"should be one field in '{variable.units}', as a cycle writes it")
    limit = observed.limit or SCREEN_LIMITS.get(variable.quantity, inf)
    return Innovation(variable, observed.field, limit, rows[0])


@dataclass(frozen=True)
class Columns:
    """The state's soil fields and the innovations. The other runs are read to match them."""

    state: ModelFile
    static: Sequence[xr.Dataset]
    fields: Mapping[str, Layers]  # by their names in the config
    innovations: Sequence[Innovation]

    @cached_property
    def soil(self) -> Floats:
        """x: a row for each layer of each field."""
        return np.concatenate([layers.values for layers in self.fields.values()])

    def rows(self, name: str) -> Ints:
        """Where a field's layers are in x."""
        return np.flatnonzero([own == name for own, layers in self.fields.items() for _ in layers.values])

    def named(self, name: str, key: str) -> Floats:
        """The layers of a field of the state or of a static file. It need not be valid at the analysis time."""
        found = named_field([self.state.dataset, *self.static], name, key)
        return self.state.on(found.dataset).constant(found)

    def setting(self, key: str, given: Mapping[str, Layered | None], default: float | Floats) -> Floats:
        """A key's value for each row of x, from what each field gives. It broadcasts to the shape of x."""
        rows: list[Any] = [default] * len(self.soil) if isinstance(default, float) else list(default)
        for name, items in given.items():
            path, places, own = f"fields.{name}.{key}", self.rows(name), []
            for item in items or ():
                own += list(self.named(item, path)) if isinstance(item, str) else [item]
            if len(own) not in (0, 1, len(places)):
                raise ConfigError(
                    f"`{path}` has {len(own)} layers, and the field has {len(places)}; "
                    "give one for all, or one for each"
                )
            for place, row in zip(places, cycle(own)):
                rows[place] = row
        return np.stack(np.broadcast_arrays(*rows)).reshape(len(rows), -1)

    def perturbations(self, runs: Mapping[Path, Sequence[str]]) -> Iterator[Pair]:
        """Each run minus the state. Of the soil, only the fields that name the run count."""
        screen = self._screen(self.state)
        for path, names in runs.items():
            dx = np.zeros(self.soil.shape)
            with open_fields(path) as dataset:
                run = self.state.on(dataset)
                for name in names:
                    difference = dx[self.rows(name)] = self._like_state(run, name) - self.fields[name].values
                    if not (np.abs(difference) > 0).any():
                        raise InputError(
                            f"{path}: `{name}` is the same as in the state; give a run that was started with "
                            f"this field perturbed as `fields.{name}.perturbed`"
                        )
                dy = self._screen(run) - screen
            yield np.where(np.isnan(self.soil), 0, dx), dy

    def members(self, paths: Sequence[Path]) -> Iterator[Pair]:
        """Each member's x and y: along a dimension, or one a file, or both."""
        count = 0
        for path in paths:
            with open_fields(path) as dataset:
                for member in self._members_of(self.state.on(dataset)):
                    soil, count = [self._like_state(member, name) for name in self.fields], count + 1
                    yield np.concatenate(soil), self._screen(member)
        if count < 2:
            raise InputError(
                f"{listing(paths)}: an ensemble needs at least 2 members, and this has {count}; give a file "
                "with a dimension `member`, or a glob of files, as `ensemble`"
            )

    def _members_of(self, file: ModelFile) -> list[ModelFile]:
        first, *others = [named_field([file.dataset], name, "fields") for name in self.fields] + [
            file.screen_field(one.variable, one.field)[0] for one in self.innovations
        ]
        labels = member_labels(first)
        for other in others:
            if (own := member_labels(other)) != labels:
                raise other.error(
                    f"has other members ({listing(own)}) than `{first.name}` ({listing(labels)}); every member "
                    "needs both the soil and the screen level"
                )
        return [file.asking(member={"member": position}) for position in range(len(labels))]

    def _screen(self, file: ModelFile) -> Floats:
        return np.stack([file.screen(one.variable, one.field) for one in self.innovations])

    def _like_state(self, file: ModelFile, name: str) -> Floats:
        """A soil field of another run, in the state's units. It must have the state's layers."""
        own = self.fields[name]
        other = file.layers(named_field([file.dataset], name, "fields"), own.field.text("units"))
        if len(own.values) != len(other.values) or own.depths != other.depths:
            raise other.field.error(
                f"has other layers ({other.depths}) than the state ({own.depths}); give the same layers in "
                "the same order, and call a dimension of members `member`"
            )
        return other.values
