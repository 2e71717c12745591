"""`Result.plot`: the report's maps as a matplotlib figure."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from oi_surface.cycle.result import Result
from oi_surface.errors import InputError
from oi_surface.method.feedback import is_measured
from oi_surface.method.verdict.findings import Verdict
from oi_surface.report.display import Display, departure
from oi_surface.report.fields import read_fields
from oi_surface.report.maps import Maps, Panel, cycle_maps, with_silent

_INK, _NOT_ANALYSED = "#1d2733", "#e4e7ea"
_SIGNS = {"rejected": ("x", "black"), "reprieved": ("D", "#008a45"), "silent": ("s", "#c2188f")}
_PANEL_INCHES = 4.4  # the side of a square with a map's area


class NotebookFigure(Figure):
    """A figure that a notebook shows although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()


def draw(result: Result) -> Figure:
    """Draw the background, the analysis, the increment and, if the result has it, the analysis error."""
    if (found := read_fields(result.analysis)) is None:
        raise InputError(
            "this Result's `analysis` has lost fields or attributes; plot the one that `analyse` gave"
        )
    fields, config = found
    feedback = result.feedback.assign(bias=result.feedback.get("bias", 0.0))
    display = Display.of(config.record, departure(feedback[is_measured(feedback)]))
    guess = result.solved.guess if result.solved else None
    land = (guess.grid, guess.land) if guess and guess.land is not None else None
    verdict = Verdict.stored(fields.attrs)
    maps = cycle_maps(fields, with_silent(feedback, verdict.silent) if verdict else feedback, display, land)

    canvas, count = maps.ground.canvas, len(maps.panels)
    inches = _PANEL_INCHES / np.sqrt(canvas.width * canvas.height)  # of a pixel
    is_wide = canvas.width > 1.6 * canvas.height
    columns = 2 if count == 4 and canvas.height < 1.2 * canvas.width else 1 if is_wide else count
    rows = count // columns
    size = (columns * (canvas.width * inches + 0.6), rows * (canvas.height * inches + 1.3) + 0.9)
    figure = NotebookFigure(figsize=size, layout="compressed")
    for axes, panel in zip(figure.subplots(rows, columns).flat, maps.panels, strict=True):
        _draw_panel(figure, axes, maps, panel, display.label, 72 * inches * maps.dot)
    time = f", {config.time:%Y-%m-%d %H:%M} UTC" if config.time else ""
    figure.suptitle(config.record.long_name + time, parse_math=False)
    if keys := figure.axes[1].get_legend_handles_labels()[0]:
        figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_panel(figure: Figure, axes: Axes, maps: Maps, panel: Panel, unit: str, dot: float) -> None:
    """`dot` is a dot's width in points."""
    assert panel.image is not None
    ground, scale = maps.ground, panel.scale
    width, height = ground.canvas.width, ground.canvas.height
    colours = ListedColormap(scale.colours / 255)
    bands = BoundaryNorm(scale.edges, colours.N)
    image = axes.imshow(panel.image, colours, bands, extent=(0, width, height, 0), interpolation="nearest")
    axes.add_collection(LineCollection(ground.graticule, colors=_INK, linewidths=0.4, alpha=0.25))
    axes.add_collection(LineCollection(ground.coast, colors=_INK, linewidths=0.5))
    axes.add_collection(LineCollection(panel.zero, colors="#6a1fd0", linewidths=1.2))

    x, y = maps.stations["x"], maps.stations["y"]
    if panel.dots is not None:
        axes.scatter(x, y, (1.2 * dot) ** 2, panel.dots, cmap=colours, norm=bands, ec=_INK, lw=0.4, zorder=3)
        for sign, rows in maps.marked.groupby("sign"):
            marker, colour = _SIGNS[str(sign)]
            (marks,) = axes.plot(rows["x"], rows["y"], marker, c=colour, mfc="none", ms=dot + 2, label=sign)
            marks.set(mew=1.3, zorder=4, path_effects=[withStroke(linewidth=2.8, foreground="white")])
    if panel.shows_network:
        axes.scatter(maps.cover["x"], maps.cover["y"], (0.7 * dot) ** 2, "#00897b", lw=0, zorder=3)
        axes.scatter(x, y, (0.5 * dot) ** 2, _INK, lw=0, zorder=3)

    below = [label for label in ground.labels if label.kind == "meridian"]
    left = [label for label in ground.labels if label.kind == "parallel" and label.x < 0.02]
    axes.set_xticks([label.x * width for label in below], [label.text for label in below], fontsize=8)
    axes.set_yticks([label.y * height for label in left], [label.text for label in left], fontsize=8)
    axes.set(title=panel.title, xlim=(0, width), ylim=(height, 0), facecolor=_NOT_ANALYSED)
    bar = figure.colorbar(image, ax=axes, location="bottom", aspect=35, pad=0.02)
    bar.set_ticks(scale.edges.tolist(), labels=scale.labels, fontsize=8)
    bar.set_label(f"{unit} ({panel.caption})".strip(), parse_math=False, fontsize=9)
