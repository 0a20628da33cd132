"""What a figure of `Streets` has in place of rows and columns: roads, junctions and their names."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from actorq.model.streets import Streets
from actorq.report.plots import ink, literal
from actorq.trace.draw.layout import Curve, Layout

# None is green or red, which are the lights'.
_STREET_COLOURS = ("#4c8fd1", "#b07cc6", "#a6873f", "#45bcd4", "#ee8fb8", "#7f7f7f")


def label(name: str, most: int) -> str:
    """A user's name as text that is safe to draw. If it is over `most` letters, its middle goes."""
    return literal(name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}")


def xy(places: Any) -> NDArray[np.float64]:
    return np.stack([places.real, places.imag], axis=-1)


def lines(curves: Curve, first: Any = 0) -> list[Any]:
    """The points of a line along each curve, from the share `first` to its end."""
    return list(xy(curves.place(np.linspace(first, np.ones(len(curves.start)), 17)).T))


def add_roads(axes: Any, streets: Streets, layout: Layout) -> list[Any]:
    """Draw the links and the junctions. Returns a legend's keys, if each street has a colour."""
    colours, keys = [ink(axes, 0.4)] * streets.links, []
    if len(streets.by_street) <= len(_STREET_COLOURS):
        named = zip(streets.streets, streets.by_street, _STREET_COLOURS, strict=False)
        for name, links, colour in named:
            colours[links] = [colour] * len(colours[links])
            keys.append(Line2D([], [], color=colour, label=f"street {label(name, 20)}"))
    roads = LineCollection(lines(layout.curves), colors=colours, lw=1.3, zorder=0.5, gid="roads")
    axes.add_collection(roads)
    (wraps,) = layout.wraps(streets).nonzero()
    heads, ways = layout.junctions[streets.head[wraps]], layout.of(wraps).way(1)
    returns = lines(Curve(heads - 0.55 * ways, 0.55 * ways))
    style: dict[str, Any] = {"colors": [colours[link] for link in wraps], "lw": 1.3, "ls": ":"}
    axes.add_collection(LineCollection(returns, zorder=0.5, **style))
    axes.plot(*xy(layout.junctions).T, "o", color=ink(axes, 0.7), ms=3, zorder=0.6, gid="junctions")
    return keys


def add_names(axes: Any, streets: Streets, layout: Layout) -> list[Any]:
    """Write the junctions' names, and return the texts."""
    texts = []
    for name, place, way in layout.labels(streets):
        across = "left" if way.real > 0.4 else "right" if way.real < -0.4 else "center"
        down = "top" if way.imag > 0.4 else "bottom" if way.imag < -0.4 else "center"
        style = {"ha": across, "va": down, "color": ink(axes, 0.75), "in_layout": False}
        texts.append(axes.text(*xy(place + 0.2 * way), label(name, 14), gid="name", **style))
    return texts
