"""A history as an image, with a panel for each lane or mode, or as CSV."""

import io

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError
from tlmpi.picture.history import MODE, History
from tlmpi.plotting import COLOURS, COLUMN, DPI, FONTS, POINTS

MOST_PANELS = 16
_IN_A_ROW = 3
_SHARP_SITES = 200  # each of so few has several pixels
_DARK = "#1f3552"  # of a lane's only species
_REACH = 3.0  # of a mode's colours, in standard deviations
_LETTERING = {"font.size": POINTS, "axes.titlesize": POINTS, "axes.linewidth": 0.6}


def require_few_panels(lanes: int) -> None:
    if lanes > MOST_PANELS:
        raise TlmpiError(f"a picture has room for {MOST_PANELS} lanes, not {lanes}; ask for a .csv")


def image_of(history: History, kind: str) -> bytes:
    content = io.BytesIO()
    with matplotlib.style.context("default"), matplotlib.rc_context(FONTS | _LETTERING):
        figure_of(history).savefig(content, format=kind, dpi=DPI)
    return content.getvalue()


def csv_of(history: History) -> bytes:
    times, index, sites = np.meshgrid(
        history.times, np.arange(history.values.shape[1]), history.sites, indexing="ij"
    )
    rows = np.column_stack([one.ravel() for one in (times, index, sites, history.values)])
    content = io.BytesIO()
    np.savetxt(content, rows, "%.10g", ",", header=f"time,{history.by},site,value", comments="")
    return content.getvalue()


def figure_of(history: History) -> Figure:
    count = history.values.shape[1] if history.by == MODE else history.system.model.lanes
    columns = min(count, _IN_A_ROW) if count != 4 else 2
    rows, width = -(-count // columns), COLUMN * (1.5 if count == 1 else 2)
    figure = Figure(figsize=(width, rows * (0.72 * width / columns + 0.5)), layout="constrained")
    axes = list(figure.subplots(rows, columns, sharey=True, squeeze=False).flat)
    for number, ax in enumerate(axes[:count]):
        image = (_mode if history.by == MODE else _lane)(ax, history, number)
        ax.set(xlabel="site", ylabel="" if number % columns else "time $t$")
    for ax in axes[count:]:
        ax.remove()
    if history.by == MODE:
        label = "standard deviations"
        figure.colorbar(image, ax=axes[:count], label=label, fraction=0.03, pad=0.015, aspect=30)
    return figure


def _lane(ax: Axes, history: History, lane: int) -> AxesImage:
    """Each species has a colour, and an empty site is white. Many sites in a pixel mix theirs."""
    system = history.system
    own = {a: state for a, (where, state) in enumerate(system.model.species) if where == lane}
    inks = _inks(len(own))
    shares = history.values[:, list(own)] / system.dynamics.capacity
    image = _show(ax, history, np.clip(1 - np.einsum("tax,ac->txc", shares, 1 - inks), 0, 1))
    ax.set_title(f"lane {lane}" * (system.model.lanes > 1), loc="left")
    if len(own) > 1:
        names = (state.replace("-", "\N{MINUS SIGN}") for state in own.values())
        keys = [Patch(color=tuple(ink), label=name) for ink, name in zip(inks, names, strict=True)]
        ax.legend(
            handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False,
            borderaxespad=0, handlelength=1, handletextpad=0.4, columnspacing=1,
        )  # fmt: skip
    return image


def _inks(count: int) -> Array:
    if count > len(COLOURS):
        return np.asarray(colormaps["turbo"](np.linspace(0, 1, count)))[:, :3]
    return np.array(list(map(to_rgb, [_DARK] if count == 1 else COLOURS[:count]))).reshape(-1, 3)


def _mode(ax: Axes, history: History, mode: int) -> AxesImage:
    """With a line along its characteristic, through the middle."""
    image = _show(ax, history, history.values[:, mode])
    image.set(cmap="RdBu_r", clim=(-_REACH, _REACH))
    equilibrium = history.system.equilibrium
    assert equilibrium
    v, times = round(float(equilibrium.fluid.velocities[mode]), 10) + 0.0, history.times[[0, -1]]
    ax.plot(history.system.L / 2 + v * (times - times.mean()), times, "k--", linewidth=0.7)
    ax.set_title(f"mode {mode}, $v = {v:.3g}$", loc="left")
    return image


def _show(ax: Axes, history: History, pixels: Array) -> AxesImage:
    """Time runs upwards."""
    extent = -0.5, history.system.L - 0.5, history.times[0], history.times[-1]
    blend = "nearest" if history.system.L <= _SHARP_SITES else None
    image = ax.imshow(pixels, origin="lower", aspect="auto", extent=extent, interpolation=blend)
    ax.locator_params("x", integer=True)
    ax.set_autoscale_on(False)
    return image
