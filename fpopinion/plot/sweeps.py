"""Pictures of a sweep: curves over one parameter, and a phase diagram over two."""

from collections.abc import Iterable

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fpopinion._errors import InputError, suggest
from fpopinion._types import Array
from fpopinion.plot import style
from fpopinion.plot.figures import axes_or_new, new_figure
from fpopinion.studies.sweeps.dataset import REGIMES, field, swept

_LABELS = {
    "mean_belief": "Mean belief",
    "std_belief": "Standard deviation of belief",
    "peak_count": "Number of peaks",
    "mean_gap": "Gap between the means",
    "overlap": "Overlap",
    "error": "Estimated error",
}
_PAIRED = ("mean_gap", "overlap")
_COLUMNS = 3
_MAX_PANELS = 24

# Colours after Paul Tol's schemes for colour-blind readers. A regime has the same in every picture.
_COLOURS = {
    "no peak": "#F4F0DC",
    "one peak": "#C6E3F2",
    "two peaks": "#44AA99",
    "three or more peaks": "#117733",
    "pile-up at -1": "#CCB84E",
    "pile-up at +1": "#CC6677",
    "pile-up at both ends": "#AA4499",
    "escape to -1": "#5B4BC4",
    "escape to +1": "#8A2508",
    "escape to both ends": "#000000",
    "oscillating": "#EE7733",
    "invalid": "#DDDDDD",
    "failed": "#777777",
    "pending": "#FFFFFF",
}
_SHADES = {"no peak": 0.0, "one peak": 0.55, "two peaks": -0.3, "three or more peaks": -0.55}


def sweep(
    result: xarray.Dataset,
    *,
    parties: str | Iterable[str] | None = None,
    variable: str | None = None,
    ax: Axes | None = None,
) -> Axes | Figure:
    """Draw a sweep in which one or two parameters vary; select from a larger one with `.sel`.

    Over one, it shows each party's mean, spread and peaks. Over two, it shows a phase diagram for
    each party, with the first parameter across, and returns the figure if there are several.

    Args:
        result: What `fp.sweep` returned.
        parties: The parties to show. `ax` serves for one phase diagram only.
        variable: Show this instead: `mean_belief`, `std_belief`, `peak_count` or `error`, or the
            `mean_gap` or `overlap` of two parties.
        ax: The axes to draw on.
    """
    names = [name for name in swept(result) if result.sizes.get(name, 0) > 1]
    names = names or [name for name in swept(result) if name in result.dims][:1]
    if not 1 <= len(names) <= 2:
        raise InputError(
            f"A picture shows one or two parameters, but {len(names)} vary in this sweep. "
            "Select with result.sel(NAME=VALUE) until one or two are left."
        )
    if variable is not None and variable not in _LABELS:
        raise InputError(f"Cannot draw the variable {variable!r}. {suggest(variable, _LABELS)}")
    axis = field(result, "party")
    result = result if axis.ndim else result.expand_dims(axis.name)
    result = result.isel({n: 0 for n in swept(result) if n in result.dims and n not in names})
    result = result.sortby(names).transpose(axis.name, *names, ...)
    chosen = style.chosen_parties(parties, field(result, "party").values.tolist())
    if len(names) == 1:
        return _curves(axes_or_new(ax), result, names[0], chosen, variable)
    layers = _layers(result, variable or "regime", chosen)
    axes = _panels(len(layers), ax)
    for panel, title in zip(axes, layers, strict=True):
        panel.set(title=title, xlabel=style.plain(names[0]), ylabel=style.plain(names[1]))
    places = [result[name].values for name in names]
    if variable is None:
        _phases(axes, places, list(layers.values()))
    else:
        _heat_maps(axes, places, list(layers.values()), _LABELS[variable])
    figure = axes[0].figure
    return figure if len(axes) > 1 and isinstance(figure, Figure) else axes[0]


def _of(result: xarray.Dataset, name: str, party: str) -> xarray.DataArray:
    return field(result, name).sel({field(result, "party").name: party})


def _layers(result: xarray.Dataset, name: str, parties: list[str]) -> dict[str, Array]:
    """The values to draw, by title."""
    if name not in _PAIRED:
        return {style.plain(party): _of(result, name, party).values for party in parties}
    if len(parties) != 2:
        raise InputError(f"{name} compares two parties, not {len(parties)}. Name two as parties=.")
    values = _of(result, name, parties[0]).sel({field(result, "other_party").name: parties[1]})
    return {
        (" − " if name == "mean_gap" else " and ").join(map(style.plain, parties)): values.values
    }


def _panels(count: int, ax: Axes | None) -> list[Axes]:
    if count == 1:
        return [axes_or_new(ax)]
    if ax is not None or count > _MAX_PANELS:
        room = f"a figure holds {_MAX_PANELS}" if ax is None else "ax holds one"
        raise InputError(f"This takes {count} panels, but {room}. Name fewer with parties=.")
    rows, columns = -(-count // _COLUMNS), min(count, _COLUMNS)
    figure = new_figure((3.4 * columns + 2.2, 3.4 * rows))
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _colour(regime: str) -> tuple[float, float, float]:
    """A pile-up's colour tells its side, and its shade the number of peaks."""
    peaks, _, pile = regime.partition(", ")
    colour, shade = np.array(to_rgb(_COLOURS[pile or peaks])), _SHADES[peaks] if pile else 0.0
    return to_rgb(colour + shade * (1 - colour if shade > 0 else colour))


def _phases(axes: list[Axes], places: list[Array], layers: list[Array]) -> None:
    found = {regime for layer in layers for regime in layer.flat}
    shown = [regime for regime in REGIMES if regime in found]
    colours = [_colour(regime) for regime in shown]
    scale = Normalize(-0.5, len(shown) - 0.5)
    for ax, layer in zip(axes, layers, strict=True):
        codes = np.vectorize(shown.index)(layer.T)
        ax.pcolormesh(*places, codes, cmap=ListedColormap(colours), norm=scale, rasterized=True)
    handles = [
        Patch(
            facecolor=colour, edgecolor=style.GREY, linewidth=0.5, label=regime.replace("-1", "−1")
        )
        for regime, colour in zip(shown, colours, strict=True)
    ]
    beside = axes[min(len(axes), _COLUMNS) - 1]
    style.legend(beside, handles=handles, loc="upper left", bbox_to_anchor=(1.02, 1))


def _heat_maps(axes: list[Axes], places: list[Array], layers: list[Array], label: str) -> None:
    scale = Normalize()
    scale.autoscale_None(np.ma.masked_invalid(layers))
    for ax, layer in zip(axes, layers, strict=True):
        mesh = ax.pcolormesh(*places, layer.T, cmap=style.SEQUENTIAL, norm=scale, rasterized=True)
    axes[0].figure.colorbar(mesh, ax=axes, label=label)


def _curves(
    ax: Axes, result: xarray.Dataset, name: str, parties: list[str], variable: str | None
) -> Axes:
    everyone = [*np.atleast_1d(field(result, "other_party").values).tolist(), *parties]
    colours = style.party_colours(dict.fromkeys(everyone))
    values = result[name].values
    # Markers keep a lone point, or one between two failures, in sight.
    marker = "o" if values.size <= 30 or (field(result, "status") != "ok").any() else ""
    layers = _layers(result, variable or "mean_belief", parties)
    for party, (label, line) in zip(parties, layers.items(), strict=False):
        colour = style.GREY if variable in _PAIRED else colours[party]
        ax.plot(values, line, color=colour, label=label, marker=marker, markersize=3)
        if variable is None:
            spread = _of(result, "std_belief", party).values
            ax.fill_between(values, line - spread, line + spread, color=colour, alpha=0.15, lw=0)
            ax.plot(values, _of(result, "peak_belief", party).values, "x", color=colour, ms=3)
    if variable is None:
        ax.fill_between([], [], [], color=style.GREY, alpha=0.2, lw=0, label="mean ± std")
        ax.plot([], [], "x", color=style.GREY, ms=3, label="peaks")
        ax.set_ylim(-1.03, 1.03)
    ax.set(xlabel=style.plain(name), ylabel=_LABELS[variable] if variable else style.BELIEF)
    style.legend(ax, loc="upper left", bbox_to_anchor=(1.02, 1))
    return ax
