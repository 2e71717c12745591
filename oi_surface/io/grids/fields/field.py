"""One variable of a dataset, read alike whether or not xarray has decoded it."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.errors import InputError
from oi_surface.io.files.understood import note
from oi_surface.io.grids.fields.packing import RANGE_ATTRIBUTES, out_of_range, range_is_stale, unpack

log = logging.getLogger(__name__)

Index = Mapping[str, int | slice]  # a position along each dimension that is not read whole


@dataclass(frozen=True, eq=False)
class Field:
    """A variable and the dataset around it. Nothing is read until `raw` or `read` is called."""

    dataset: xr.Dataset
    name: str

    @cached_property
    def variable(self) -> xr.Variable:
        return self.dataset.variables[self.name]

    @cached_property
    def dims(self) -> tuple[str, ...]:
        return tuple(map(str, self.variable.dims))

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.variable.shape, strict=True))

    @property
    def numeric(self) -> bool:
        return self.variable.dtype.kind in "biuf"

    @property
    def standard_name(self) -> str:
        return self.text("standard_name")

    @property
    def is_our_analysis(self) -> bool:
        ours = {"oi_surface_version", "oi_surface_store"} & set(self.dataset.attrs)
        return bool(ours) and f"{self.name}_increment" in self.dataset.variables

    @property
    def description(self) -> str:
        """What the file says of the field in words, in lower case."""
        return f"{self.text('long_name')} {self.text('description')}".lower().replace("_", " ")

    def text(self, key: str) -> str:
        """An attribute, wherever xarray has put it; empty if there is none."""
        variable = self.variable
        return str(variable.attrs[key] if key in variable.attrs else variable.encoding.get(key, "")).strip()

    def error(self, message: str) -> InputError:
        return InputError(f"{origin(self.dataset)}: `{self.name}` {message}")

    def warn(self, message: str) -> None:
        log.warning("%s: `%s` %s", origin(self.dataset), self.name, message)

    def note(self, subject: str, text: str, key: str = "", guessed: bool = False) -> None:
        note(origin(self.dataset), subject, text, key, guessed)

    def in_units(self, units: str | None) -> "Field":
        """The field with the units that the config states. Our own analyses keep theirs."""
        if units is None or self.is_our_analysis:
            return self
        dataset = self.dataset.copy(deep=False)
        dataset.variables[self.name].attrs = {**self.variable.attrs, "units": units}
        return Field(dataset, self.name)

    def axis(self, dim: str) -> "Field | None":
        """The coordinate variable of a dimension."""
        found = dim in self.dataset.variables and self.dataset.variables[dim].dims == (dim,)
        return Field(self.dataset, dim) if found else None

    def owns(self, other: "Field") -> bool:
        """Whether this field names the other as a coordinate of its own."""
        return other.name in self.dims or other.name in self.text("coordinates").split()

    def coordinates(self) -> list["Field"]:
        """The variables that could be coordinates of this one, its own first."""
        dims = set(self.dims)
        found = [f for f in fields_of(self.dataset) if f.name != self.name and dims.issuperset(f.dims)]
        return sorted(found, key=lambda other: not self.owns(other))

    def raw(self, index: Index | None = None) -> np.ndarray:
        """A slice as it is stored. Dimensions in the index that the field lacks are ignored."""
        key = tuple((index or {}).get(dim, slice(None)) for dim in self.dims)
        whole = all(part == slice(None) for part in key)
        return np.asarray((self.variable if whole else self.variable[key]).values)

    def read(self, index: Index | None = None) -> Floats:
        """A slice unpacked, with NaN where it is missing. It may share the dataset's memory."""
        if not self.numeric:
            raise self.error("does not hold numbers; name another field")
        try:
            return unpack(self.raw(index), self.variable.attrs, self.variable.encoding)
        except (TypeError, ValueError) as cause:
            raise self.error(f"cannot be unpacked ({cause}); fix its scale_factor and add_offset") from None

    @property
    def storage(self) -> tuple[np.dtype, dict[Any, Any]]:
        """The type and the attributes that the field has in its file, also if xarray has decoded it."""
        encoding = self.variable.encoding
        return np.dtype(encoding.get("dtype", self.variable.dtype)), {**encoding, **self.variable.attrs}

    def within_range(self, values: Floats) -> Floats:
        """Unpacked values of this field, with NaN where they lie outside its valid range."""
        if not any(name in self.variable.attrs for name in RANGE_ATTRIBUTES):
            return values
        outside = out_of_range(values, *self.storage)
        if range_is_stale(values, outside):
            self.warn("has no value inside its own valid range, so the range is ignored")
            return values
        return np.where(outside, np.nan, values)

    def flags(self) -> dict[float, str]:
        """The field's `flag_values`, each with its meaning in lower case, or with "" if it has none."""
        values = self.variable.attrs.get("flag_values", ())
        codes = re.findall(r"-?\d+", values) if isinstance(values, str) else np.ravel(values)
        meanings = self.text("flag_meanings").lower().replace("-", "_").replace(",", " ").split()
        return dict(
            zip(
                map(float, codes), meanings if len(meanings) == len(codes) else [""] * len(codes), strict=True
            )
        )


def fields_of(dataset: xr.Dataset) -> list[Field]:
    return [Field(dataset, name) for name in dataset.variables if isinstance(name, str)]


def require_dataset(dataset: object, what: str) -> None:
    if not isinstance(dataset, xr.Dataset):
        table = "; a table of stations belongs under `observations`" if hasattr(dataset, "columns") else ""
        raise InputError(f"{what} should be an xarray.Dataset, not a {type(dataset).__name__}{table}")


def origin(dataset: xr.Dataset) -> str:
    """What messages call a dataset."""
    return str(dataset.encoding.get("source", "the dataset"))


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items for a message, with the middle of a long list left out."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 2], "...", f"{words[-1]} ({len(words)} in all)"]
    return ", ".join(words) or "none"


def plain_variable(dims: tuple[str, ...], data: np.ndarray, attrs: Mapping[str, Any]) -> xr.Variable:
    """Wrap an array without xarray's type checks, which import all of Dask wherever that is installed."""
    return xr.Variable(dims, data, dict(attrs), fastpath=True)
