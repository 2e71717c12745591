"""The binned structure and autocorrelation functions, with the curves of the fitted models."""

import numpy as np
from matplotlib.figure import Figure

from oi_surface.evaluate.tuning.proposal import Proposal
from oi_surface.evaluate.tuning.search import Tuning
from oi_surface.evaluate.tuning.structure_function import (
    NEAR_SPACINGS,
    Pairs,
    evened,
    intercept,
    split_by_front,
)
from oi_surface.method.statistics.covariance import Covariance


def draw_structure(proposal: Proposal, horizontal: Pairs, vertical: Pairs, units: str) -> Figure:
    """A column for each term of the correlation. A curve is a model's mean over the very pairs of each bin."""
    tuning, tuned = proposal.tuning, proposal.tuning.tuned
    directions, curves = _directions(tuning, horizontal, vertical, units), _curves(proposal)
    figure = Figure(figsize=(max(6.5, 5 * len(directions)), 7.5), layout="constrained")
    panels = figure.subplots(2, len(directions), sharex="col", squeeze=False)
    for ((label, title), pairs), axes in zip(directions.items(), panels.T, strict=True):
        observed = pairs.observed()
        expected = {name: pairs.expected(statistics) for name, (statistics, *_) in curves.items()}
        for axis, function in zip(axes, ("structure", "correlation"), strict=True):
            for name, (_, line, colour, width) in curves.items():
                axis.plot(
                    "separation", function, data=expected[name], ls=line, c=colour, lw=width, label=name
                )
            axis.plot(observed["separation"], observed[function], "ko", ms=4, label="binned pairs")
            axis.set_ylim(bottom=min(0, axis.get_ylim()[0]))
            axis.grid(alpha=0.3)
        axes[0].set_title(title, fontsize=10)
        axes[1].set_xlabel(label, parse_math=False)
        axes[1].set_xlim(left=0)

    (structure, *_), (correlation, *_) = panels
    if (
        not proposal.from_forecasts
        and (sigma_o := intercept(next(iter(directions.values())).observed())) is not None
    ):
        structure.plot(0, 2 * sigma_o**2, "kD", mfc="white", clip_on=False, label="intercept, 2 σo²")
    structure.set_xscale(
        "function", functions=(lambda km: np.sqrt(np.abs(km)), np.square)
    )  # opens up the start
    ticks, end = np.outer(10.0 ** np.arange(-2, 5), [1, 2, 5]).ravel(), structure.get_xlim()[1]
    structure.set_xticks([0, *ticks[(ticks > 0.01 * end) & (ticks <= end)]])
    unit = "" if units == "1" else f" ({units}²)"
    if tuned.growth:
        unit = f" of\ndeparture / (background + {tuned.growth_offset:.2g})^{tuned.growth:.2f}"
    structure.set_ylabel(f"structure function{unit}", parse_math=False)
    correlation.set_ylabel("autocorrelation")
    figure.legend(*structure.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _directions(
    tuning: Tuning, horizontal: Pairs, vertical: Pairs, units: str
) -> dict[tuple[str, str], Pairs]:
    """The pairs of each column, by the label of its axis and its title."""
    tuned, alike, directions = tuning.tuned, "", {}
    if tuned.front:
        near_km = max(NEAR_SPACINGS * tuning.network.spacing_km, tuned.length_km / 2)
        level, near, across = split_by_front(horizontal, vertical, tuned, near_km)
        if (
            len(across.observed()) > 1 and len(level.observed()) > 3
        ):  # else the curves average over the front term
            horizontal, vertical, alike = level, near, ", with similar backgrounds"
            what = "background" if tuned.growth is None else "root of the background"
            unit = "" if units == "1" else f" ({'' if tuned.growth is None else '√'}{units})"
            directions[f"difference in the {what}{unit}", f"Level stations within {near_km:.0f} km"] = across
    if "vertical_m" in tuning.priors:
        directions = {("difference in height (m)", f"Near stations{alike}"): vertical, **directions}
    directions = {("distance (km)", f"Level stations{alike}"): horizontal, **directions}
    return {labels: evened(pairs, tuned) for labels, pairs in directions.items()}


def _curves(proposal: Proposal) -> dict[str, tuple[Covariance, str, str, float]]:
    """The statistics to draw, each with its line's style, colour and width."""
    tuning = proposal.tuning
    curves = {} if proposal.from_forecasts else {"present": (tuning.present.statistics, "--", "grey", 1.2)}
    worst_first = sorted(tuning.candidates, key=lambda candidate: -candidate.rmse)
    for number, (model, one) in enumerate(sorted({c.statistics.model: c for c in worst_first}.items())):
        if model != tuning.tuned.model:
            curves[model] = (one.statistics, "-", f"C{number}", 1.2)
    return curves | {f"{tuning.tuned.model} (tuned)": (tuning.tuned, "-", "crimson", 2.2)}
