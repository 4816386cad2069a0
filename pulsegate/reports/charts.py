"""Small SVG charts. Their colors come from the page's style sheet."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from processors.blocks import Floats
from pulsegate.reports.axes import Axis
from pulsegate.reports.page import Html

Color = Literal["main", "accent", "good", "warn", "muted"]

WIDE = 960
HALF = 468
_LEFT, _RIGHT, _TOP = 76, 32, 8
_LETTER = 6.5  # the usual width of one


class Chart:
    """Lines, dots and bands over two axes, drawn in the order in which they are added."""

    def __init__(self, title: str, x: Axis, y: Axis, width: int = WIDE, height: int = 200) -> None:
        self._title, self._x, self._y, self._width, self._height = title, x, y, width, height
        self._bottom = height - (42 if x.label else 24)
        self._marks: list[str] = []
        self._keys: dict[str, Color] = {}

    def line(self, x: ArrayLike, y: ArrayLike, color: Color = "main", name: str = "") -> "Chart":
        """NaN breaks the line. Where points crowd, the extremes of each half pixel stand for them."""
        xs, ys = self._across(x), self._down(y)
        known = np.isfinite(xs + ys)
        runs = np.cumsum(~known)[known]
        xs, ys = xs[known], ys[known]
        if len(xs) > 4 * self._width:
            starts = np.flatnonzero(np.diff(np.floor(2 * xs), prepend=-1))
            ys = np.column_stack([np.maximum.reduceat(ys, starts), np.minimum.reduceat(ys, starts)]).ravel()
            xs, runs = np.repeat(xs[starts], 2), np.repeat(runs[starts], 2)
        fresh = np.diff(runs, prepend=-1) > 0
        path = "".join(
            f"M{x:.1f} {y:.1f}h0" if new else f"L{x:.1f} {y:.1f}"
            for x, y, new in zip(xs, ys, fresh, strict=True)
        )
        return self._add(f'<path class="line {color}" d="{path}"/>', color, name)

    def dots(
        self, x: ArrayLike, y: ArrayLike, color: Color = "accent", name: str = "", size: float = 6
    ) -> "Chart":
        points = np.column_stack([self._across(x), self._down(y)])
        points = np.unique(np.round(points[np.isfinite(points).all(axis=1)]), axis=0)
        path = "".join(f"M{x:.0f} {y:.0f}h0" for x, y in points)
        return self._add(f'<path class="line {color}" style="stroke-width:{size}" d="{path}"/>', color, name)

    def band(self, low: float, high: float, color: Color = "muted", name: str = "") -> "Chart":
        """Shades the chart between two values of x."""
        left, right = self._across([low, high])
        shape = _box(left, _TOP, right - left, self._bottom - _TOP, color, opacity=0.18)
        return self._add(shape, color, name)

    def svg(self) -> Html:
        parts = [_x_grid(self._x, self._width, self._bottom)]
        for value in self._y.tick_values(max(3, (self._bottom - _TOP) // 35)):
            y = float(self._down(value))
            parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{self._width - _RIGHT}"/>')
            parts.append(_text(_LEFT - 6, y + 4, self._y.text(value), "end"))
        parts.append(_text((_LEFT + self._width - _RIGHT) / 2, self._height - 6, self._x.label))
        parts.append(f'<g transform="rotate(-90)">{_text(-(_TOP + self._bottom) / 2, 11, self._y.label)}</g>')
        parts += [*self._marks, _legend(self._keys, self._height + 12)]
        return _svg(self._title, self._width, self._height + (20 if self._keys else 0), parts)

    def _add(self, mark: str, color: Color, name: str) -> "Chart":
        self._marks.append(mark)
        if name:
            self._keys[name] = color
        return self

    def _across(self, x: ArrayLike) -> Floats:
        return _across(self._x, x, self._width)

    def _down(self, y: ArrayLike) -> Floats:
        return self._bottom - self._y.share(y) * (self._bottom - _TOP)


def timeline(
    title: str, x: Axis, rows: Mapping[str, Iterable[tuple[float, float, str]]], colors: Mapping[str, Color]
) -> Html:
    """A bar for each row, of (start, end, state) spans. `colors` has every state."""
    bottom = _TOP + 28 * len(rows)
    parts = [_x_grid(x, WIDE, bottom)]
    seen: set[str] = set()
    for index, (name, spans) in enumerate(rows.items()):
        top = _TOP + 28 * index + 3
        parts.append(_text(_LEFT - 6, top + 15, name, "end"))
        joined: list[tuple[float, float, str]] = []
        for start, end, state in spans:
            continues = joined and joined[-1][1:] == (start, state)
            joined.append((joined.pop()[0] if continues else start, end, state))
        for start, end, state in joined:
            left, right = _across(x, [start, end], WIDE)
            parts.append(_box(left, top, right - left, 22, colors[state], tip=state))
            seen.add(state)
    names: dict[Color, list[str]] = {}
    for state in filter(seen.__contains__, colors):
        names.setdefault(colors[state], []).append(state)
    parts.append(_legend({", ".join(states): color for color, states in names.items()}, bottom + 40))
    return _svg(title, WIDE, bottom + 48, parts)


def matrix(title: str, rows: Sequence[str], columns: Sequence[str], counts: ArrayLike) -> Html:
    """A confusion matrix. Each cell is shaded by its share of its row."""
    grid = np.asarray(counts, dtype=np.float64).reshape(len(rows), len(columns))
    shares = grid / np.maximum(grid.sum(axis=1, keepdims=True), 1e-12)
    left, top = (12 + _LETTER * min(24, max(map(len, names), default=0)) for names in (rows, columns))
    size = float(np.clip((WIDE - left) / max(1, len(columns)), 14, 44))
    parts = [_text(left - 6, top + size * (at + 0.5) + 4, name[-24:], "end") for at, name in enumerate(rows)]
    turned = (
        _text(6 - top, left + size * (at + 0.5) + 4, name[-24:], "start") for at, name in enumerate(columns)
    )
    parts.append(f'<g transform="rotate(-90)">{"".join(turned)}</g>')
    parts.append(_box(left, top, size * len(columns), size * len(rows), "muted", opacity=0.12))
    for row, column in np.argwhere(grid):
        x, y, count = left + size * column, top + size * row, f"{grid[row, column]:g}"
        tip = f"{rows[row]} as {columns[column]}: {count}"
        parts.append(_box(x, y, size, size, "main", opacity=0.12 + 0.45 * shares[row, column], tip=tip))
        parts.append(f'<g class="count">{_text(x + size / 2, y + size / 2 + 4, count)}</g>')
    return _svg(title, round(left + size * len(columns)) + 2, round(top + size * len(rows)) + 2, parts)


def _across(axis: Axis, values: ArrayLike, width: int) -> Floats:
    return _LEFT + axis.share(values) * (width - _LEFT - _RIGHT)


def _x_grid(axis: Axis, width: int, bottom: float) -> str:
    places = [(float(_across(axis, value, width)), value) for value in axis.tick_values(width // 70)]
    return "".join(
        f'<path class="grid" d="M{x:.1f} {_TOP}V{bottom}"/>{_text(x, bottom + 16, axis.text(value))}'
        for x, value in places
    )


def _legend(keys: Mapping[str, Color], y: float) -> str:
    parts, x = [], float(_LEFT)
    for name, color in keys.items():
        parts += [_box(x, y - 10, 11, 11, color), _text(x + 16, y, name, "start")]
        x += 36 + _LETTER * len(name)
    return "".join(parts)


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>' if text else ""


def _box(
    x: float, y: float, width: float, height: float, color: Color, opacity: float = 1, tip: str = ""
) -> str:
    shape = (
        f'x="{x:.1f}" y="{y:.1f}" width="{max(0.0, width):.2f}" height="{height:.1f}" opacity="{opacity:.2f}"'
    )
    return f'<rect class="area {color}" {shape}>{f"<title>{escape(tip)}</title>" if tip else ""}</rect>'


def _svg(title: str, width: int, height: int, parts: Iterable[str]) -> Html:
    size = f"max-width:{width}px;min-width:{0.7 * width:.0f}px"
    return Html(
        f'<svg viewBox="0 0 {width} {height}" style="{size}" role="img" aria-label="{escape(title)}">'
        f"{''.join(parts)}</svg>"
    )
