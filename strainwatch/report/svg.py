"""Charts as small inline SVG.

Matplotlib lays them out and draws them; this renderer only writes the result down. Its own SVG is
several times as large, and has ids and styles that clash when hundreds share a page.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from strainwatch.report.chart import FONT_PT, Chart
from strainwatch.report.colours import GREY, GRID, INK

# Coordinates are whole dots, which is finer than a screen or a printer shows at this size.
DOTS_AN_INCH = 360
SIZE_IN = (4.6, 2.45)
_AXES_BOX = (0.115, 0.16, 0.85, 0.815)
_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "l", Path.CURVE3: "q", Path.CURVE4: "c"}
_ANCHORS = {"left": ("start", 0.0), "center": ("middle", 0.5), "right": ("end", 1.0)}


class _Renderer(RendererBase):
    def __init__(self, width: int, height: int) -> None:
        super().__init__()
        self.width, self.height = width, height
        self._parts: list[str] = []
        self._clip: str | None = None
        self._flip = Affine2D().scale(1, -1).translate(0, height)

    def markup(self, title: str) -> Markup:
        self._clip_to(None)
        size = f'viewBox="0 0 {self.width} {self.height}" font-size="{self.points_to_pixels(FONT_PT):.0f}"'
        body = "".join(self._parts)
        return Markup(f'<svg {size} role="img" aria-label="{escape(title)}">{body}</svg>')

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self.width, self.height

    def points_to_pixels(self, points: Any) -> Any:
        return points * DOTS_AN_INCH / 72

    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> Any:
        # The reader's font is not known, so text is anchored and its width is only a guess.
        size = self.points_to_pixels(prop.get_size_in_points())
        return 0.55 * size * len(s), size, 0.22 * size

    def _clip_to(self, box: Any) -> None:
        """Clip what follows to a box, with a nested svg, which needs no id to do so."""
        clip = None
        if box is not None:
            x, y, width, height = (round(v) for v in (box.x0, self.height - box.y1, *box.size))
            place = f'x="{x}" y="{y}" width="{width}" height="{height}"'
            clip = f'<svg {place} viewBox="{x} {y} {width} {height}">'
        if clip != self._clip:
            self._parts.append(("</svg>" if self._clip else "") + (clip or ""))
            self._clip = clip

    def draw_path(self, gc: Any, path: Path, transform: Any, rgbFace: Any = None) -> None:
        self._clip_to(gc.get_clip_rectangle())
        paint = [f'fill="{"none" if rgbFace is None else to_hex(rgbFace)}"']
        if rgbFace is not None and len(rgbFace) == 4 and rgbFace[3] < 1:
            paint.append(f'fill-opacity="{rgbFace[3]:.2f}"')
        if width := gc.get_linewidth():
            colour = to_hex(gc.get_rgb())
            paint.append(f'stroke="{colour}" stroke-width="{self.points_to_pixels(width):.2g}"')
            if (dashes := gc.get_dashes()[1]) is not None:
                lengths = " ".join(f"{self.points_to_pixels(each):.0f}" for each in dashes)
                paint.append(f'stroke-dasharray="{lengths}"')
        cleaned = path.cleaned(transform, remove_nans=True, curves=True)
        dots = np.rint(self._flip.transform(cleaned.vertices)).clip(-1e6, 1e6).astype(int)
        outline = _outline(dots.tolist(), cleaned.codes)
        self._parts.append(f'<path d="{outline}" {" ".join(paint)}/>')

    def draw_text(  # type: ignore[override]
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, ismath: Any, mtext: Any
    ) -> None:
        anchor, share = _ANCHORS[mtext.get_horizontalalignment() if mtext else "left"]
        x += share * self.get_text_width_height_descent(s, prop, ismath)[0]
        size = self.points_to_pixels(prop.get_size_in_points())
        self._write(s, x, y, anchor, to_hex(gc.get_rgb()), f' font-size="{size:.0f}"')

    def _write(
        self, text: str, x: float, y: float, anchor: str, colour: str, more: str = ""
    ) -> None:
        self._clip_to(None)
        place = f'x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"'
        self._parts.append(f'<text {place} fill="{colour}"{more}>{escape(text)}</text>')

    def draw_frame(self, axes: Axes) -> None:
        """Draw the grid and its labels where matplotlib places them. Its own ticks would take twice
        as long as all the rest, as each is five artists and is measured before it is drawn."""
        (left, bottom), (right, top) = self._flip.transform(axes.bbox.get_points()).round()
        em, grid = self.points_to_pixels(FONT_PT), []
        for x, label in _ticks(axes.xaxis, left, right):
            grid.append(f"M{x:.0f} {top:.0f}V{bottom:.0f}")
            self._write(label, x, bottom + 1.35 * em, "middle", GREY)
        for y, label in _ticks(axes.yaxis, bottom, top):
            grid.append(f"M{left:.0f} {y:.0f}H{right:.0f}")
            self._write(label, left - 0.5 * em, y + 0.35 * em, "end", GREY)
        self._write(axes.get_xlabel(), (left + right) / 2, bottom + 2.9 * em, "middle", INK)
        upright = ' transform="rotate(-90)"'
        self._write(axes.get_ylabel(), -(top + bottom) / 2, 0.9 * em, "middle", INK, upright)
        baseline = f"M{left:.0f} {bottom:.0f}H{right:.0f}"
        for outline, colour in (("".join(grid), GRID), (baseline, GREY)):
            self._parts.append(f'<path d="{outline}" stroke="{colour}" stroke-width="3"/>')


def _ticks(axis: Axis, first_dot: float, last_dot: float) -> Iterator[tuple[float, str]]:
    values = np.asarray(axis.get_major_locator()(), float)
    low, high, *scaled = axis.get_transform().transform(np.r_[axis.get_view_interval(), values])
    labels = axis.get_major_formatter().format_ticks(list(values))
    for at, label in zip(scaled, labels, strict=True):
        if -1e-6 <= (share := (at - low) / (high - low)) <= 1 + 1e-6:
            yield first_dot + share * (last_dot - first_dot), label


def _outline(dots: list[list[int]], codes: Any) -> str:
    """Write a path in steps from the last point, which are shorter than positions."""
    words, (x, y), left = [], (0, 0), 0
    for (next_x, next_y), code in zip(dots, codes.tolist(), strict=True):
        if code == Path.CLOSEPOLY:
            words.append("z")
        elif code == Path.MOVETO:
            words.append(f"M{next_x} {next_y}")
            x, y = next_x, next_y
        elif code != Path.STOP:
            start, left = ("", left) if left else (_COMMANDS[code], code - 1)
            dx, dy, left = next_x - x, next_y - y, left - 1
            if start == "l" and not (dx and dy):
                words.append(f"h{dx}" if dx else f"v{dy}" if dy else "")
            else:
                words.append(f"{start or ' '}{dx} {dy}")
            if not left:
                x, y = next_x, next_y
    return "".join(words).replace(" -", "-")


class Key(NamedTuple):
    """An entry of a legend. The page sets these as text, so that they wrap on a phone."""

    label: str
    colour: str
    shape: str


class Picture(NamedTuple):
    chart: Chart
    svg: Markup | None
    legend: list[Key]


class Easel:
    """Keeps one figure for each kind of chart."""

    def __init__(self) -> None:
        self._axes: dict[str, Axes] = {}

    def paint(self, chart: Chart) -> Picture:
        if chart.draw is None:
            return Picture(chart, None, [])
        if chart.kind not in self._axes:
            figure = Figure(SIZE_IN, DOTS_AN_INCH)
            self._axes[chart.kind] = figure.add_axes(_AXES_BOX, autoscale_on=False)
        axes = self._axes[chart.kind]
        chart.draw(axes)
        renderer = _Renderer(*(round(side * DOTS_AN_INCH) for side in SIZE_IN))
        renderer.draw_frame(axes)
        legend = [_key(*entry) for entry in zip(*axes.get_legend_handles_labels(), strict=True)]
        artists = [*axes.patches, *axes.lines, *axes.texts]
        for artist in sorted(artists, key=lambda each: each.get_zorder()):
            artist.draw(renderer)
            artist.remove()
        return Picture(chart, renderer.markup(chart.title), legend)


def _key(artist: Any, label: str) -> Key:
    if not isinstance(artist, Line2D):
        return Key(label, to_hex(artist.get_facecolor()), "area")
    shapes = {"-": "solid", "--": "dashed", ":": "dotted", "-.": "dashed"}
    shape = shapes.get(str(artist.get_linestyle())) or f"mark-{artist.get_marker()}"
    return Key(label, to_hex(artist.get_color()), shape)
