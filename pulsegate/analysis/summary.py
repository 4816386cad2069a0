"""Findings in words, for the terminal and the report alike."""

import re
from collections.abc import Sequence
from datetime import timedelta
from itertools import takewhile

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from processors.hrv import EVERY_S, WINDOW_S
from pulsegate.analysis.findings import Findings
from pulsegate.cli.terminal import out, plain

COLUMNS = ("Signal", "Length", "Beats", "Heart rate", "Worn", "Quality", "Gaps")
_PIPED_WIDTH = 1000
_SIGNALS = {"rgb": "camera", "rr": "intervals", "bpm": "strap"}
_DAY_S = 86_400
_NOTABLE_SHARE = 0.1  # of intervals left out


def clock_text(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"


def is_long(findings: Findings) -> bool:
    """Whether it is more than one window of HRV can speak for."""
    return findings.duration_s > WINDOW_S + EVERY_S


def time_text(findings: Findings, t: float) -> str:
    """The time of day in a long recording that has one, and otherwise the time from its start."""
    if (moment := findings.moment(t)) and is_long(findings):
        return f"{moment:%d %b %H:%M}" if findings.duration_s > _DAY_S else f"{moment:%H:%M}"
    if is_long(findings):  # "23:13" would read as a time of day
        return str(timedelta(seconds=round(t)))
    return clock_text(t)


def extremes(findings: Findings) -> list[tuple[str, str]]:
    """The lowest and the highest heart rate in good signal, with their times."""
    times, bpm = findings.heart_rate.times, findings.good_rates()
    if np.isnan(bpm).all():
        return []
    return [
        (name, f"{bpm[at]:.0f} bpm at {time_text(findings, times[at])}")
        for name, at in (("Lowest", np.nanargmin(bpm)), ("Highest", np.nanargmax(bpm)))
    ]


def median_hrv(findings: Findings) -> tuple[float, float]:
    """RMSSD and SDNN, of findings that have regular windows."""
    rmssd_ms, sdnn_ms = np.median([(one.rmssd_ms, one.sdnn_ms) for one in findings.hrv_windows()], axis=0)
    return float(rmssd_ms), float(sdnn_ms)


def cells(findings: Findings) -> tuple[str, ...]:
    """A text for each of `COLUMNS`."""
    bpm, worn, usual = findings.heart_rate.known, findings.worn_share(), findings.usual_quality()
    rate_hz = float(f"{findings.rate_hz:.4g}")
    signal = _SIGNALS.get(findings.signal) or f"{findings.signal.upper()} {rate_hz:g} Hz"
    return (
        signal,
        clock_text(findings.duration_s),
        str(len(findings.beats)) if findings.signal == "ecg" or len(findings.beats) else "-",
        f"{np.median(bpm):.0f} bpm" if len(bpm) else "unknown",
        "unknown" if worn is None else f"{worn:.0%}",
        f"{usual[0].state} {usual[1]:.0%}".removesuffix(" 100%") if usual else "-",
        str(len(findings.gaps)),
    )


def remarks(findings: Findings, *, variability: bool = True) -> list[str]:
    """What does not fit the table: advice on a poor signal, and what only some recordings have."""
    found = []
    usual = findings.usual_quality()
    if usual and usual[0].state != "good" and usual[0].hint:
        found.append(usual[0].hint)
    if variability and is_long(findings) and (rates := extremes(findings)):
        found.append(f"Heart rate: {', '.join(f'{name.lower()} {text}' for name, text in rates)}.")
    if variability and findings.hrv_windows() and is_long(findings):
        rmssd_ms, sdnn_ms = median_hrv(findings)
        found.append(
            f"Variability, as the median of all regular five-minute windows: SDNN {sdnn_ms:.0f} ms, "
            f"RMSSD {rmssd_ms:.0f} ms."
        )
    elif variability and findings.hrv and findings.hrv[-1].rhythm == "regular":
        hrv = findings.hrv[-1]
        found.append(
            f"Variability of the last {hrv.intervals} normal intervals: "
            f"SDNN {hrv.sdnn_ms:.0f} ms, RMSSD {hrv.rmssd_ms:.0f} ms."
        )
    found += _rhythm_remarks(findings)
    if len(breaths := findings.breathing.known):
        found.append(f"Breathing: {np.median(breaths):.0f} a minute.")
    if pressure := findings.pressure:
        if pressure.systolic_interval and pressure.diastolic_interval:
            ranges = " over ".join(
                f"{low:.0f} to {high:.0f}"
                for low, high in (pressure.systolic_interval, pressure.diastolic_interval)
            )
            estimate = f"{pressure.systolic:.0f}/{pressure.diastolic:.0f} mmHg (95% interval {ranges})"
        else:
            estimate = f"no estimate ({pressure.reason})"
        found.append(f"Blood pressure: {estimate}. {pressure.notice}")
    return found


def _rhythm_remarks(findings: Findings) -> list[str]:
    """What was left out of the variability, and why."""
    found = []
    spans = findings.rhythm_spans()
    if irregular_s := sum(end - start for start, end, event in spans if event.rhythm == "irregular"):
        found.append(
            f"The rhythm was irregular for {clock_text(irregular_s)} of {clock_text(findings.duration_s)}, "
            "and no variability is given for that time. This is a note on the signal, not a diagnosis."
        )
    elif findings.hrv and not findings.hrv_windows():
        found.append("No variability is given, because the rhythm was not clearly regular.")
    intervals, ectopic = len(findings.beats.known), findings.kinds.count("ectopic")
    excluded = 1 - np.count_nonzero(findings.normal_intervals()) / intervals if intervals else 0.0
    if findings.duration_s > EVERY_S and (ectopic or excluded >= _NOTABLE_SHARE):
        found.append(
            f"Of {len(findings.kinds)} beats, {ectopic} ectopic and {findings.kinds.count('unsure')} unsure: "
            f"{excluded:.1%} of the intervals are left out of the variability."
        )
    return found


def print_summary(done: Sequence[Findings]) -> None:
    """A row for each file. The folder that they share stands above, to leave the table room."""
    levels = zip(*(re.findall(r"[^/\\]*[/\\](?=.)", findings.name) for findings in done), strict=False)
    folder = "".join(level[0] for level in takewhile(lambda level: len(set(level)) == 1, levels))
    folder = folder if len(folder) > 2 else ""  # "/" or "./" saves no room
    names = [findings.name.removeprefix(folder) for findings in done]
    table = Table(box=None, pad_edge=False, padding=(0, 2, 0, 0))
    table.add_column("File", overflow="fold")
    for column in COLUMNS:
        table.add_column(column, no_wrap=True)
    for name, findings in zip(names, done, strict=True):
        table.add_row(Text(plain(name)), *cells(findings))
    if folder:
        out.print(plain(f"In {folder}"))
    (out if out.is_terminal else Console(width=_PIPED_WIDTH)).print(table, soft_wrap=False)
    for name, findings in zip(names, done, strict=True):
        for remark in remarks(findings, variability=len(done) == 1):
            out.print(plain(f"{name}: {remark}" if len(done) > 1 else remark))
