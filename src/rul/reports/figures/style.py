"""The look that all figures share."""

import html
from collections.abc import Iterable, Mapping, Sequence

import plotly
import plotly.graph_objects as go
from plotly.colors import hex_to_rgb, qualitative

from rul.cells import Cell
from rul.evaluation.summary import split_order

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
TRUTH_COLOUR = "#222222"
MUTED_COLOUR = "#999999"
BAND_COLOUR = "rgba(0,114,178,0.18)"

_PALETTE = (
    *COLOURS[:6],
    *("#7B3294", "#8C510A", "#999933", "#332288", "#A50F15", "#44AA99"),
    *qualitative.Dark24,
)
_MOST_LETTERS = 40
_AXIS = {
    "gridcolor": "#e8e8e8",
    "zerolinecolor": "#cccccc",
    "automargin": True,
}
if tuple(map(int, plotly.__version__.split(".")[:2])) >= (6, 3):
    _AXIS["minorloglabels"] = "complete"
SOH_TITLE = "SOH (of nominal capacity)"


def plain(text: object) -> str:
    """Users' text for a figure: Plotly would otherwise render its tags and links."""
    return html.escape(str(text), quote=False)


def group_colour(place: int) -> str:
    return _PALETTE[place % len(_PALETTE)]


def short_name(name: str) -> str:
    """For a legend or an axis, which a long name would push over the figure."""
    half = _MOST_LETTERS // 2
    return plain(name if len(name) <= _MOST_LETTERS else f"{name[:half]}…{name[1 - half :]}")


def faint(colour: str, opacity: float) -> str:
    red, green, blue = hex_to_rgb(colour)
    return f"rgba({red},{green},{blue},{opacity:.3f})"


def split_colours(splits: Iterable[str]) -> dict[str, str]:
    """The splits in their usual order, with the test cells in the strongest colours."""
    fixed = {"train": MUTED_COLOUR, "val": COLOURS[4]}
    ordered = sorted(set(splits), key=split_order)
    tests = [split for split in ordered if split not in fixed]
    return {s: fixed.get(s) or COLOURS[2 * tests.index(s) % len(COLOURS)] for s in ordered}


def new_figure(title: str, x_title: str, y_title: str, *, wide: bool = False) -> go.Figure:
    """An empty figure. A wide one takes a whole row of the page, the others half."""
    return go.Figure(
        layout={
            "template": "none",
            "title": {"text": plain(title), "x": 0.01, "font": {"size": 15}},
            "xaxis": {"title": {"text": plain(x_title)}, **_AXIS},
            "yaxis": {"title": {"text": plain(y_title), "standoff": 8}, **_AXIS},
            "colorway": COLOURS,
            "font": {"family": "system-ui, sans-serif", "size": 12},
            "margin": {"l": 60, "r": 20, "t": 76, "b": 50},
            "height": 400,
            "meta": {"wide": wide},
        }
    )


def cells_figure(cells: Sequence[Cell], title: str, *axes: str, wide: bool = False) -> go.Figure:
    """A new figure whose title says if the cells are simulated."""
    simulated = any(cell.simulated for cell in cells)
    return new_figure(title + " (simulated data)" * simulated, *axes, wide=wide)


def in_percent(figure: go.Figure) -> go.Figure:
    """Show a y-axis of shares in percent, as every page shows the SOH."""
    return figure.update_yaxes(tickformat=".2~%", hoverformat=".2%")


def add_choices(figure: go.Figure, choices: Mapping[str, Sequence[object]]) -> go.Figure:
    """Add groups of traces with a menu that shows one group at a time, such as one cell."""
    always = len(figure.data)
    owners = [label for label, traces in choices.items() for _ in traces]
    figure.add_traces([trace for traces in choices.values() for trace in traces])
    for trace, owner in zip(figure.data[always:], owners, strict=True):
        trace.visible = owner == owners[0]
    buttons = [
        {
            "label": plain(label),
            "method": "restyle",
            "args": [{"visible": [True] * always + [owner == label for owner in owners]}],
        }
        for label in choices
    ]
    menu = {"buttons": buttons, "x": 1, "xanchor": "right", "y": 1.02, "yanchor": "bottom"}
    return figure.update_layout(updatemenus=[menu], showlegend=True)
