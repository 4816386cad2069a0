"""The headers of LabChart's and BIOPAC's text exports, which name the channels on lines of their own."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from gateway.recordings import names
from gateway.recordings.table import cells
from gateway.recordings.table.header import Header
from gateway.recordings.table.layout import Layout

_BIOPAC_INTERVAL = re.compile(r"\W*(\d[\d.,]*(?:e-?\d+)?) *(m?sec)/sample\W*", re.I)
_BIOPAC_CHANNELS = re.compile(r"\W*(\d{1,3}) channels?\W*", re.I)


def labchart(layout: Layout, header: Header) -> Header | None:
    """`ChannelTitle=` has the names, and `UnitName=` or `Range=` the units. Times come first."""
    rows = (layout.split(line) for line in layout.preamble)
    keys = {row[0].strip(' "').lower(): [cell.strip(' "') for cell in row[1:]] for row in rows if row}
    titles = keys.get("channeltitle=")
    if not titles or len(titles) > len(layout.styles):
        return None
    # A column of comments may follow.
    before = max(0, len(layout.styles) - (layout.styles[-1] == "text") - len(titles))
    labels = []
    for at, title in enumerate(titles):
        units = [keys[key][at] for key in ("unitname=", "range=") if at < len(keys.get(key, ()))]
        unit = next((unit.split()[-1] for unit in units if unit.strip("* ")), "")
        labels.append(f"{title} ({unit})" if unit else title)
    labels = [*["time"] * before, *labels, ""]
    return Header(tuple(labels[: len(layout.styles)]), header.rate_hz)


def biopac_heading(lines: Sequence[str]) -> tuple[Header, int] | None:
    """The channels, and the number of lines above the samples.

    After the interval and the number of channels come a name and a unit for each, a line each. Then may come
    a row of "CH1", "CH2" and so on, and one that counts each channel's samples.
    """
    filled = [at for at, line in enumerate(lines[:12]) if line.strip(" \t,;")]
    for first, second in pairwise(filled):
        interval, count = _BIOPAC_INTERVAL.fullmatch(lines[first]), _BIOPAC_CHANNELS.fullmatch(lines[second])
        if not interval or not count:
            continue
        step_s = cells.parse(interval[1].replace(",", "."), "point") * (
            names.seconds_per_unit(interval[2]) or 1
        )
        end = second + 1 + 2 * int(count[1])
        texts = [line.strip(' \t,;"') for line in lines[second + 1 : end]]
        labels = tuple(f"{name} ({unit})" for name, unit in zip(texts[::2], texts[1::2], strict=False))
        if end < len(lines) and re.search(r"\bCH\d", lines[end]):
            end += 1
        if end < len(lines) and re.fullmatch(r"(?:[\s,;\"]*[1-9]\d+(?!\d))+[\s,;\"]*", lines[end]):
            end += 1
        return Header(labels, round(1 / step_s, 6) if step_s > 0 else None), end
    return None


def biopac(layout: Layout, header: Header) -> tuple[Layout, Header]:
    """Its times have too few digits for a long recording, and the interval is exact, so they are not read."""
    before = max(0, len(layout.styles) - len(header.names))
    labels = (*["time"] * before, *header.names)[: len(layout.styles)]
    unread: list[cells.Style] = ["text"] * before
    return replace(layout, styles=(*unread, *layout.styles[before:])), replace(header, names=labels)
