"""A figure's size, its panels and its legend, and fitting its texts into them."""

import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from io import BytesIO
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text

COLUMN, PAGE = 3.5, 7.16  # inches, as in IEEE journals
SMALLEST_PANEL = 0.45  # inches
# A width and a height in inches. What is None is the figure's own.
Size = tuple[float | None, float | None]
_SIZE: ContextVar[Size] = ContextVar("size", default=(None, None))
# Journals refuse Type 3 fonts, and the salt keeps an SVG's ids from changing.
SAVING: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "0", "savefig.dpi": 300}


class PaperFigure(Figure):
    """Embeds its fonts as TrueType and saves at 300 dpi, whatever the caller's rcParams say."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(SAVING):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """So that a notebook shows it without pyplot."""
        self.savefig(content := BytesIO(), format="png", dpi=150)
        return content.getvalue()


@contextmanager
def sized(size: Size) -> Iterator[None]:
    """The figures made inside have this size, legend included."""
    token = _SIZE.set(size)
    try:
        yield
    finally:
        _SIZE.reset(token)


def new_figure(width: float, height: float) -> Figure:
    chosen_width, chosen_height = _SIZE.get()
    figure = PaperFigure(figsize=(chosen_width or width, chosen_height or height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def new_grid(count: int, row_height: float, across: int = 3, groups: int = 1) -> tuple[Figure, int, int]:
    """A figure for `groups` times `count` panels, `across` to a page's width; a group's rows and columns."""
    width, height = _SIZE.get()
    width = width or (COLUMN if count == 1 else PAGE)
    columns = min(max(int(across * width / PAGE + 0.35), 1), count)
    if height:
        shapes = {k: width / k / (height / groups / math.ceil(count / k)) for k in range(1, count + 1)}
        columns = min(shapes, key=lambda k: abs(math.log(shapes[k] / 1.3)))
    rows = math.ceil(count / columns)
    return new_figure(width, row_height * rows * groups), rows, math.ceil(count / rows)


def legend_below(
    place: Figure | SubFigure, handles: Sequence[Any], names: Sequence[str], title: str = ""
) -> None:
    """In as many columns as fit. Unless its height is chosen, the figure grows to hold it."""
    figure = place.figure
    room = figure.bbox.width - 0.1 * figure.dpi

    def made(columns: int) -> Any:
        # matplotlib would leave out a name that starts with an underscore.
        legend = place.legend(
            handles, ["x"] * len(names), loc="outside lower center", ncols=columns, title=title
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)
            wrap(text, room - 0.45 * figure.dpi)
        return legend

    # A name takes at least this many inches, which spares trying what cannot fit.
    least = sum(0.36 + 0.04 * len(name) for name in names)
    counts = range(min(math.ceil(least / figure.get_figwidth()), len(names)), len(names) + 1)
    for columns in dict.fromkeys(math.ceil(len(names) / rows) for rows in counts):
        box = (legend := made(columns)).get_window_extent()
        if columns == 1 or box.width <= room:
            break
        legend.remove()
    if not _SIZE.get()[1]:
        figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)


def wrap(text: Text, pixels: float, *, upright: bool = False) -> bool:
    """Breaks its lines until it is no longer than that. Returns whether it had to."""
    whole = text.get_text()
    count = max(map(len, whole.split("\n")))
    while count > 6 and (length := text.get_window_extent().size[int(upright)]) > pixels:
        count = max(min(count - 1, int(count * pixels / length)), 6)
        text.set_text(textwrap.fill(whole, count))
    return text.get_text() != whole


def freeze(figure: Figure) -> None:
    """Lays it out for good, with titles and axis labels broken where they are longer than their panels."""
    engine = figure.get_layout_engine()
    if not isinstance(engine, ConstrainedLayoutEngine):
        return
    with warnings.catch_warnings():
        # `is_cramped` tells.
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        for _ in range(3):
            engine.execute(figure)
            if not _wrap_texts(figure):
                break
    figure.set_layout_engine("none")


def _wrap_texts(figure: Figure) -> bool:
    wrapped = []
    for axes in figure.axes:
        box = axes.bbox
        # Titles start at the panel's left edge, and labels are centred.
        beside, above = (min(edge, 0.2 * figure.dpi) for edge in np.subtract(figure.bbox.max, box.max))
        title = axes.set_title(axes.get_title("left"), loc="left")
        wrapped.append(wrap(title, box.width + min(beside, 0.05 * figure.dpi)))
        for each in (axes, *axes.child_axes):
            wrapped.append(wrap(each.xaxis.label, box.width + 2 * beside))
            wrapped.append(wrap(each.yaxis.label, box.height + 2 * above, upright=True))
    return any(wrapped)


def is_cramped(figure: Figure) -> bool:
    """Of a frozen figure: whether anything is cut off, a panel is too small, or a legend covers one."""
    drawn, panels = figure.get_tightbbox(), [axes.bbox for axes in figure.axes]
    spill = max(-drawn.x0, -drawn.y0, *np.subtract(drawn.max, figure.get_size_inches()))
    legends = [each.get_window_extent() for place in (figure, *figure.subfigs) for each in place.legends]
    is_small = min(min(box.size) for box in panels) < SMALLEST_PANEL * figure.dpi
    return bool(spill > 0.01 or is_small or any(legend.count_overlaps(panels) for legend in legends))
