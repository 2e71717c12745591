"""The soil analysis, a column at a time: Δx = K d."""

import logging
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.config.soil_keys import SoilConfig
from oi_surface.errors import ConfigError, InputError
from oi_surface.soil.columns import Columns, in_any_layer
from oi_surface.soil.gain import errors_from_members, errors_from_perturbed, kalman_gain
from oi_surface.soil.protection import protected

logger = logging.getLogger(__name__)

WILD_SIGMAS = 5  # an increment of more than this many background errors is wild
# What became of a column. If there are several reasons to skip it, the first is given.
REASONS = ("water", "snow", "frozen", "skip", "missing", "wild_jacobian", "wild_increment")
STATUSES = ("unchanged", "changed", "limited", *REASONS)


class Correction(NamedTuple):
    analysis: Floats  # x + Δx
    status: Ints  # of each column, as a position in STATUSES
    unknown: list[str]  # what `protect` asks for, but the files say nothing of


def correct(columns: Columns, config: SoilConfig, time: datetime) -> Correction:
    """Correct the soil from the increments of the screen-level analyses."""
    innovation = np.stack([one.values for one in columns.innovations])
    limit = np.array([[one.limit] for one in columns.innovations])
    skipped = protected(columns, config.protect, config.state.land_fraction)
    unknown = [kind for kind in config.protect if kind not in skipped]
    if config.skip:
        skipped["skip"] = _differ(np.concatenate([columns.named(name, "skip") for name in config.skip]), 0.0)
    low, high = _bounds(columns, config)

    with np.errstate(all="ignore"):  # in missing and wild columns
        gain, sigma, skipped["wild_jacobian"] = _gain(columns, config, time, limit)
        increment = np.einsum("xy...,y...->x...", gain, innovation)

    soil = columns.soil
    largest = columns.setting("max_increment", _given(config, "max_increment"), WILD_SIGMAS * sigma)
    skipped["wild_increment"] = (np.abs(increment) > largest).any(0) | (np.abs(innovation) > limit).any(0)
    undefined = (~np.isfinite(increment) & ~np.isnan(soil)).any(0) & ~skipped["wild_jacobian"]
    skipped["missing"] = undefined | np.isnan(soil).all(0)
    left_alone = np.logical_or.reduce([*skipped.values()])

    wanted = np.where(left_alone, soil, soil + increment)
    # A value that the model itself has beyond a bound is not pulled in, but goes no further out.
    analysis = np.where(
        np.isnan(soil), soil, np.fmin(np.fmax(wanted, np.minimum(low, soil)), np.maximum(high, soil))
    )
    found = {reason: skipped[reason] for reason in REASONS if reason in skipped}
    found |= {"limited": _differ(analysis, wanted), "changed": _differ(analysis, soil)}
    status = np.select([*found.values()], [*map(STATUSES.index, found)], 0)
    _warn_of_many(np.bincount(status, minlength=len(STATUSES)))
    return Correction(analysis, status, unknown)


def _warn_of_many(counts: Ints) -> None:
    """A few wild columns are usual, but a majority points to a wrong file or setting."""
    faulty = {reason: counts[STATUSES.index(reason)] for reason in ("wild_jacobian", "wild_increment")}
    if sum(faulty.values()) > counts[: STATUSES.index(REASONS[0])].sum():
        logger.warning(
            "most columns of the soil were left alone (%s); check the inputs, and that `error`, `gain` and "
            "`max_increment` are in the fields' own units",
            ", ".join(f"{count} {reason}" for reason, count in faulty.items() if count),
        )


def _gain(
    columns: Columns, config: SoilConfig, time: datetime, limit: Floats
) -> tuple[Floats, Floats, Bools]:
    """K, the background error of the soil, and the columns in which the model's response is wild."""
    sigma = columns.setting("error", _given(config, "error"), np.inf)
    if config.method == "nudging":
        return _given_gain(columns, config), sigma, np.zeros(len(columns.innovations[0].values), bool)
    if config.method == "ekf":
        errors = errors_from_perturbed(columns.perturbations(perturbed_runs(config, time)), sigma)
    else:
        errors = errors_from_members(columns.members(member_paths(config, time)))
        for name in config.fields:
            if not (errors.soil[columns.rows(name)] > 0).any():
                raise InputError(
                    f"{config.ensemble[0]}: `{name}` has no spread between the members, so they cannot correct "
                    "it; perturb it in the ensemble, or remove it from `fields`"
                )
        sigma = np.where(np.isinf(sigma), np.sqrt(errors.soil), sigma)
    wild, sigma_o = in_any_layer(errors.response > limit), np.array([one.error for one in config.observed])
    return kalman_gain(errors, sigma_o, ~wild), sigma, wild


def perturbed_runs(config: SoilConfig, time: datetime) -> dict[Path, list[str]]:
    """Each perturbed run, and the fields that name it."""
    runs: dict[Path, list[str]] = {}
    for name, field in config.fields.items():
        for path in (path for one in field.perturbed for path in one.matches(time) or [one.at(time)]):
            runs.setdefault(path, []).append(name)
    return runs


def member_paths(config: SoilConfig, time: datetime) -> list[Path]:
    return [*dict.fromkeys(path for one in config.ensemble for path in one.matches(time) or [one.at(time)])]


def _given_gain(columns: Columns, config: SoilConfig) -> Floats:
    observed = [one.variable.name for one in columns.innovations]
    for name, field in config.fields.items():
        for variable in field.gain.keys() - observed:
            raise ConfigError(
                f"`fields.{name}.gain` names `{variable}`, but the analyses under `observed` are of "
                f"{', '.join(observed)}; use those names, or add its analysis"
            )
    gains = (
        columns.setting(
            f"gain.{variable}", {name: one.gain.get(variable) for name, one in config.fields.items()}, 0.0
        )
        for variable in observed
    )
    return np.stack(np.broadcast_arrays(*gains), axis=1)


def _bounds(columns: Columns, config: SoilConfig) -> tuple[Floats, Floats]:
    low, high = (
        columns.setting("bounds", {name: field.bounds[end] for name, field in config.fields.items()}, default)
        for end, default in enumerate((-np.inf, np.inf))
    )
    for name, layers in columns.fields.items():
        rows = columns.rows(name)
        if (low[rows] > high[rows]).any():
            raise ConfigError(f"`fields.{name}.bounds` should be [lowest, highest], in that order")
        if (
            not np.isnan(layers.values).all()
            and not ((layers.values >= low[rows]) & (layers.values <= high[rows])).any()
        ):
            raise layers.field.error(
                f"runs from {np.nanmin(layers.values):g} to {np.nanmax(layers.values):g}, all beyond "
                f"`fields.{name}.bounds`; give the bounds in the field's own units"
            )
    return low, high


def _given(config: SoilConfig, key: str) -> Mapping[str, tuple[float | str, ...] | None]:
    return {name: getattr(field, key) for name, field in config.fields.items()}


def _differ(one: Floats, other: Floats | float) -> Bools:
    return in_any_layer(np.abs(one - other) > 0)
