"""A rare tipping: its probability against time, the paths that tip, and their channels."""

import json
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import NullFormatter

from tipcast.arrays import Array
from tipcast.report.figures import fields, rare_fields
from tipcast.report.figures.escapes import Escapes
from tipcast.report.figures.style import BACKDROP, BLUE, letter, new_figure, plain_text
from tipcast.report.rare import channel_name, channel_share, two_digits
from tipcast.report.results import Json

_CHANNEL_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
"""From Okabe and Ito's palette for colour-blind readers."""
_CONDITIONED: dict[str, Any] = {"color": BACKDROP, "lw": 0.4, "alpha": 0.8}
_LEVEL: dict[str, Any] = {"color": "black", "ls": ":", "lw": 0.8}
_POINT: dict[str, Any] = {"color": "black", "ls": "", "mec": "white", "mew": 0.5, "zorder": 4}
_SADDLE: dict[str, Any] = _POINT | {"marker": "X", "ms": 7}


def _typeset(value: float, rounding: Callable[[float], int] = round) -> str:
    """A probability with two digits, and its power of ten as a superscript."""
    mantissa, _, exponent = two_digits(value, rounding).partition("e")
    return rf"${mantissa}\times 10^{{{exponent}}}$" if exponent else mantissa


def _probability(axes: Axes, rare: xr.Dataset, answer: Json) -> str:
    """The probability of having tipped, with its 95 % band. It returns the panel's heading."""
    time, probability = rare["time"].values, answer["probability"]
    value, (low, high) = probability["value"], probability["interval"]
    axes.set(yscale="log", xlabel="t", ylabel="probability of having tipped")
    axes.set_xlim(time[0], time[-1] + 0.02 * np.ptp(time))
    axes.yaxis.set_minor_formatter(NullFormatter())
    if probability["bound"]:
        high = max(high, 1e-300)
        axes.fill_between(time, 1e-3 * high, high, color=BLUE, alpha=0.2, lw=0)
        axes.plot(time[[0, -1]], [high, high], "--", color=BLUE, label="upper bound")
        axes.set_ylim(1e-3 * high, min(10 * high, 1))
        return f"seemingly below {_typeset(high, math.ceil)}"
    lowest = low
    if "probability_by_time" in rare:
        band = rare["probability_by_time_low"].values, rare["probability_by_time_high"].values
        axes.fill_between(time, *band, color=BLUE, alpha=0.2, lw=0, label="95 % interval")
        axes.plot(time, rare["probability_by_time"], color=BLUE, lw=1.3)
        lowest = np.nanmin([low, *rare["probability_by_time"].values])
    errors = [[value - low], [high - value]]
    axes.errorbar(time[-1], value, errors, fmt="o", ms=3, color=BLUE, capsize=2, clip_on=False)
    # The limits are whole decades, so that at least two ticks have a label.
    decades = math.floor(math.log10(lowest or value / 10)), math.ceil(math.log10(high))
    axes.set_ylim(10.0 ** min(decades[0], decades[1] - 1), 10.0 ** decades[1])
    return f"{_typeset(value)} by t = {time[-1]:g}"


def _course_and_probability(panel: SubFigure, rare: xr.Dataset, answer: Json) -> None:
    """The probability, below the course if the control moves."""
    if np.ptp(rare["control"].values):
        top, axes = panel.subplots(2, sharex=True, height_ratios=[1, 3.5])
        top.plot(rare["time"], rare["control"], color="black")
        top.set_ylabel(plain_text(rare.attrs["control"]))
        panel.align_ylabels()
    else:
        top = axes = panel.subplots()
    heading = _probability(axes, rare, answer)
    letter(top, "a", heading if answer["trusted"] else f"{heading}, not trusted")


def _channel_style(number: int) -> dict[str, Any]:
    """Later channels are dashed, since in the watched quantity they may cover the first."""
    colour = _CHANNEL_COLOURS[number % len(_CHANNEL_COLOURS)]
    return {"color": colour, "lw": 1.6, "ls": (0, (3, 2)) if number else "-", "zorder": 3}


def _channel_label(rare: xr.Dataset, answer: Json, number: int) -> str:
    action = f"action {float(rare['channel_action'][number]):.3g}"
    if len(answer["channels"]) < 2:
        return f"{'another channel' if number else 'likeliest path'}, {action}"
    channel = answer["channels"][number]
    name = plain_text(channel_name(channel)).replace(" -", " −")
    return f"{name}: {channel_share(channel)}, {action}"


def _limits(escapes: Escapes) -> tuple[float, float]:
    """The range of the watched quantity until the paths tip, with some room beyond the level."""
    values = np.concatenate([*map(escapes.until_tipped, escapes.all)])[:, escapes.watched]
    start = escapes.all[:, 0, escapes.watched].mean()
    near = np.nanmin(values) if start < escapes.level else np.nanmax(values)
    span = escapes.level - near
    low, high = sorted([near - 0.04 * span, escapes.level + 0.2 * span])
    return low, high


def _paths(axes: Axes, rare: xr.Dataset, answer: Json, escapes: Escapes) -> Array:
    """The watched quantity against time. It returns the times at which the likeliest path is drawn.

    Only at a fixed control is there a waiting time. Paths then tip at any time, and are aligned.
    """
    is_aligned, column = answer["waiting_time"] is not None, escapes.watched
    watch = plain_text(escapes.names[column])

    def times(path: Array) -> Array:
        return escapes.time - (escapes.time[escapes.anchor(path)] if is_aligned else 0)

    label = f"{len(escapes.conditioned)} paths that tip"
    for path in escapes.conditioned:
        axes.plot(times(path), path[:, column], label=label, **_CONDITIONED)
    for number, path in enumerate(escapes.channels):
        label = _channel_label(rare, answer, number)
        axes.plot(times(path), path[:, column], label=label, **_channel_style(number))
    axes.axhline(escapes.level, label="level", **_LEVEL)
    axes.set(xlim=escapes.time[[0, -1]], ylim=_limits(escapes), xlabel="t", ylabel=watch)
    if is_aligned:
        passed = escapes.level if escapes.halfway is None else escapes.halfway
        since = f"time since passing {passed:.3g}".replace("-", "−")
        axes.set(xlim=escapes.window(), xlabel=since)
    for number in np.flatnonzero(np.isfinite(escapes.saddles[:, column])).tolist():
        saddle = escapes.saddles[number, column]
        shift = times(escapes.channels[number])[0] - escapes.time[0]
        time = float(rare["saddle_time"][number] + shift)
        if is_aligned:  # The likeliest path may linger there beyond the end of the window.
            axes.axhline(saddle, color="black", lw=0.4)
            time = min(time, axes.get_xlim()[1])
        axes.plot(time, saddle, label="saddle", clip_on=False, **_SADDLE)
    letter(axes, "b", "paths, aligned in time" if is_aligned else "paths")
    return times(escapes.channels[0]) if len(escapes.channels) else escapes.time


def _plane(axes: Axes, escapes: Escapes, columns: list[int]) -> None:
    """The paths in the plane of two quantities, until they tip."""
    for path in escapes.conditioned:
        axes.plot(*escapes.until_tipped(path)[:, columns].T, **_CONDITIONED)
    for number, path in enumerate(escapes.channels):
        axes.plot(*escapes.until_tipped(path)[:, columns].T, **_channel_style(number))
    if len(escapes.channels):
        start = escapes.channels[0, 0, columns]
        axes.plot(*start, marker="o", ms=5, label="start", **_POINT)
    if np.isfinite(escapes.saddles).any():
        axes.plot(*escapes.saddles[:, columns].T, label="saddle", **_SADDLE)
    for column, line in zip(columns, (axes.axvline, axes.axhline), strict=True):
        if column == escapes.watched:
            line(escapes.level, **_LEVEL)
    horizontal, vertical = (plain_text(escapes.names[column]) for column in columns)
    axes.set(xlabel=horizontal, ylabel=vertical)
    count = len(escapes.channels)
    letter(axes, "c", f"{count} channels" if count > 1 else "phase plane")


def _first_field(panel: SubFigure, rare: xr.Dataset, paths: Axes, times: Array) -> None:
    """The first field's departures from the start, numbered as on the likeliest path in `paths`."""
    field = rare_fields.departures(rare)[0]
    views = range(1, len(field.values))
    columns = 2 if field.aspect > 0.6 and len(views) > 1 else 1
    grid = panel.subplots(-(-len(views) // columns), columns, squeeze=False).ravel()
    watched = rare["likeliest"].sel(variable=rare.attrs["watch"]).values
    circle = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": _CHANNEL_COLOURS[0], "lw": 0.8}
    mark: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 6, "bbox": circle}
    for view, axes in zip(views, grid, strict=False):
        picture = fields.draw_view(axes, field, view)
        sample = np.abs(rare["time"].values - rare["view_time"].values[view]).argmin()
        paths.annotate(str(view), (times[sample], watched[sample]), zorder=5, **mark)
        axes.annotate(str(view), (0, 1), (7, -7), "axes fraction", "offset points", **mark)
        axes.tick_params(labelbottom=view > len(views) - columns)
        if field.is_planar:
            axes.set(xticks=[], yticks=[], frame_on=False)
    for axes in grid[len(views) :]:
        axes.set_axis_off()
    if picture is not None:
        bar = panel.colorbar(
            picture, ax=grid.tolist(), location="bottom", aspect=30, pad=0.03, extend="both"
        )
        bar.ax.locator_params(nbins=5)
    letter(grid[0], "c", f"change of {field.name}")


def draw(rare: xr.Dataset, show: Sequence[str] | None = None) -> Figure:
    """The probability, the paths, and their plane. A single quantity leaves room for a field."""
    answer, escapes = json.loads(rare.attrs["answer"]), Escapes(rare)
    has_paths = len(escapes.all) > 0
    columns = escapes.plane(answer["channels"], show or ()) if has_paths else []
    has_third = bool(columns) or "view_time" in rare
    figure = new_figure(2.9)
    panels = figure.subfigures(1, 1 + has_paths + has_third, squeeze=False)[0]
    _course_and_probability(panels[0], rare, answer)
    if has_paths:
        paths = panels[1].subplots()
        times = _paths(paths, rare, answer, escapes)
        if columns:
            _plane(panels[2].subplots(), escapes, columns)
        elif has_third:
            _first_field(panels[2], rare, paths, times)
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns_of_legend = 6 if len(escapes.channels) < 2 else 4  # the name of a channel is long
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns_of_legend)
    return figure
