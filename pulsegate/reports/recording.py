"""The part of a report that shows one recording."""

import math
from datetime import UTC

import numpy as np

from gateway.recordings.recording import UNEVEN
from processors import hrv
from processors.blocks import Floats
from pulsegate.analysis import summary
from pulsegate.analysis.findings import Findings
from pulsegate.analysis.waveform import STRIP_S, Strips
from pulsegate.reports.axes import Axis
from pulsegate.reports.charts import HALF, Chart, Color, timeline
from pulsegate.reports.page import NO_HTML, Html, facts, figure, paragraph, section, side_by_side

_VERDICTS = {True: "worn", False: "not worn", None: "unknown"}
_COLORS: dict[str, Color] = {
    **dict.fromkeys(("worn", "wear", "good", "regular"), "good"),
    **dict.fromkeys(("not worn", "non-wear", "lead_off", "flat", "saturated"), "accent"),
    **dict.fromkeys(("invalid", "noisy", "mains_hum", "irregular"), "warn"),
    **dict.fromkeys(("unknown", "error", "settling", "unsure"), "muted"),
}
_LEAST_INTERVALS = 8
_SPECTRUM_S = 300.0
_LONGEST_PAUSE_S = 4.0
_LEVEL_S = 1.5
_CROWDED_S = 3600.0
_MOST_STEPS = 200
_CLOCK_FORMS = ((360, "%H:%M:%S"), (86_400, "%H:%M"), (6 * 86_400, "%a %H:%M"), (math.inf, "%d %b"))
_LF_HZ, _HF_HZ = (0.04, 0.15), (0.15, 0.4)


def recording_section(findings: Findings, strips: Strips) -> Html:
    whole = _time_axis(findings, 0, findings.duration_s)
    headline = [*zip(summary.COLUMNS, summary.cells(findings), strict=True), ("Profile", findings.profile)]
    long = summary.is_long(findings)
    return section(
        findings.name,
        facts(headline),
        facts(_overview(findings)) if long else NO_HTML,
        *(paragraph(warning, warning=True) for warning in findings.warnings),
        *(paragraph(f"{decision[0].upper()}{decision[1:]}.") for decision in findings.decisions),
        *map(paragraph, summary.remarks(findings, variability=not long)),
        _heart_rate(findings, whole),
        _variability(findings, whole) if long else NO_HTML,
        _wear(findings, whole),
        _intervals(findings, whole) if findings.signal in UNEVEN else _waveform(findings, strips),
        side_by_side(_spectrum(findings, strips), _poincare(findings)),
    )


def _overview(findings: Findings) -> list[tuple[str, str]]:
    start, end = findings.moment(0), findings.moment(findings.duration_s)
    found = summary.extremes(findings)
    if start and end:
        end_text = f"{end:%H:%M}" if end.date() == start.date() else f"{end:%d %b %H:%M}"
        found.insert(0, (f"From {start:%d %b %Y}", f"{start:%H:%M} to {end_text}"))
    if findings.hrv_windows():
        rmssd_ms, sdnn_ms = summary.median_hrv(findings)
        found += [("Median RMSSD", f"{rmssd_ms:.0f} ms"), ("Median SDNN", f"{sdnn_ms:.0f} ms")]
    return found


def _time_axis(findings: Findings, low_s: float, high_s: float) -> Axis:
    """Times of day in a long recording that has them, and otherwise the time from its start."""
    if findings.start is None or not summary.is_long(findings):
        return Axis.of_time(low_s, high_s, summary.clock_text)
    form = next(form for longest_s, form in _CLOCK_FORMS if high_s - low_s <= longest_s)
    zero_s = findings.start.replace(tzinfo=UTC).timestamp()
    return Axis.of_time(low_s, high_s, lambda t: format(findings.moment(t + 1e-3), form), zero_s)


def _heart_rate(findings: Findings, whole: Axis) -> Html:
    rates = findings.heart_rate
    if not len(rates.known):
        return figure("Heart rate", note="None was found.")
    chart = Chart("Heart rate", whole, Axis.around("bpm", rates.known, least_span=20))
    if findings.duration_s > _CROWDED_S:
        step_s = 60 * math.ceil(findings.duration_s / _MOST_STEPS / 60)
        chart.line(rates.times, rates.values, "muted", "every 2 s")
        chart.line(*_medians(rates.times, rates.values, step_s), "main", f"median of {step_s // 60} min")
    else:
        chart.line(rates.times, rates.values)
    if len(rates) < 100:
        chart.dots(rates.times, rates.values, "main", size=4)
    if summary.is_long(findings) and np.isfinite(good := findings.good_rates()).any():
        ends = [np.nanargmin(good), np.nanargmax(good)]
        chart.dots(rates.times[ends], good[ends], "accent", "lowest and highest in good signal")
    return figure("Heart rate", chart.svg(), note="Over the 8 s before each point; blank where unsure.")


def _medians(times: Floats, values: Floats, step_s: float) -> tuple[Floats, Floats]:
    """The middle of each step, and its median. NaN where a step has no value."""
    times, values = times[~np.isnan(values)], values[~np.isnan(values)]
    order = np.argsort(times)
    starts = np.arange(0, times.max() + 1e-6, step_s)
    parts = np.split(values[order], np.searchsorted(times[order], starts[1:]))
    return starts + step_s / 2, np.array([np.median(part) if len(part) else np.nan for part in parts])


def _variability(findings: Findings, whole: Axis) -> Html:
    if not findings.hrv_windows():
        why = "The rhythm was never clearly regular." if findings.hrv else "There are too few normal beats."
        return figure("Variability", note=why)
    points = np.array(
        [(one.t - one.window_s / 2, one.rmssd_ms, one.sdnn_ms) for one in findings.hrv_windows()]
    )
    holes = np.flatnonzero(np.diff(points[:, 0]) > 3 * hrv.EVERY_S) + 1
    times, rmssd_ms, sdnn_ms = np.insert(points, holes, np.nan, axis=0).T
    chart = Chart("Variability", whole, Axis("ms", 0, 1.1 * max(10.0, points[:, 1:].max())))
    chart.line(times, sdnn_ms, "muted", "SDNN").line(times, rmssd_ms, "main", "RMSSD")
    chart.line([whole.low, whole.high], [summary.median_hrv(findings)[0]] * 2, "good", "median RMSSD")
    note = "Of the normal intervals in the five minutes around each point, where the rhythm was regular."
    return figure("Variability", chart.svg(), note=note)


def _intervals(findings: Findings, whole: Axis) -> Html:
    beats = findings.beats
    if not len(beats.known):
        return figure("Intervals", note="There are none.")
    chart = Chart("Intervals", whole, Axis.around("ms", beats.known, least_span=100))
    holes = np.flatnonzero(np.diff(beats.times) > _LONGEST_PAUSE_S) + 1
    chart.line(np.insert(beats.times, holes, np.nan), np.insert(beats.values, holes, np.nan))
    return figure("Intervals", chart.svg(), note="From each beat to the next.")


def _wear(findings: Findings, whole: Axis) -> Html:
    wear = findings.wear_spans()
    rows: dict[str, list[tuple[float, float, str]]] = {
        "Verdict": [(start, end, _VERDICTS[event.worn]) for start, end, event in wear],
        "Chunk": [(start, end, event.state) for start, end, event in wear],
        "Quality": [(start, end, event.state) for start, end, event in findings.quality_spans()],
    }
    note = "The steady verdict, each 12 s chunk on its own, and the signal's quality."
    if findings.signal not in ("ppg", "rgb"):
        del rows["Chunk"]
        note = "The verdict, and the signal's quality."
    if findings.hrv:
        rows["Rhythm"] = [(start, end, event.rhythm) for start, end, event in findings.rhythm_spans()]
        note += " The rhythm is judged over the five minutes before."
    return figure("Wear", timeline("Wear", whole, rows, _COLORS), note=note)


def _waveform(findings: Findings, strips: Strips) -> Html:
    charts = []
    beats = findings.beats.times
    for start, times, values in strips.strips():
        values = values if findings.signal == "ecg" else _without_level(times, values)
        across = _time_axis(findings, start, start + STRIP_S)
        chart = Chart("Waveform", across, _height(strips.unit, values), height=140).line(times, values)
        inside = beats[(beats >= times[0]) & (beats <= times[-1])]
        charts.append(chart.dots(inside, np.interp(inside, times, values)).svg())
    note = "Unfiltered, with a dot on each beat." if findings.signal == "ecg" else "Without its slow drift."
    if strips.stride > 1:
        note += f" Strips of {STRIP_S:.0f} s, spread over the recording."
    return figure("Waveform", *charts, note=note)


def _without_level(times: Floats, values: Floats) -> Floats:
    """An optical signal drifts by far more than its pulse."""
    known = ~np.isnan(values)
    sums, counts = (np.concatenate([[0], np.cumsum(part)]) for part in (np.where(known, values, 0), known))
    reach_s = np.minimum(_LEVEL_S / 2, np.minimum(times - times[0], times[-1] - times))
    first, last = (
        np.searchsorted(times, times - reach_s - 1e-6),
        np.searchsorted(times, times + reach_s + 1e-6),
    )
    return np.asarray(values - (sums[last] - sums[first]) / np.maximum(1, counts[last] - counts[first]))


def _height(unit: str, values: Floats) -> Axis:
    """Leaves out a glitch that would flatten the rest."""
    known = values[~np.isnan(values)]
    low, high = np.percentile(known, [0.5, 99.5]) if len(known) else (0, 0)
    reach = 2 * (high - low)
    return Axis.around(unit, np.clip(known, low - reach, high + reach) if reach else known)


def _poincare(findings: Findings) -> Html:
    rr_ms = findings.beats.values
    if len(findings.beats.known) < _LEAST_INTERVALS:
        return figure("Poincaré plot", note="There are too few clean beats.")
    normal = findings.normal_intervals()
    both = normal[:-1] & normal[1:]
    span = Axis.around("", np.clip(findings.beats.known, 200, 2500), least_span=100)
    x, y = Axis("Interval (ms)", span.low, span.high), Axis("Next interval (ms)", span.low, span.high)
    size = 5 if len(rr_ms) < 500 else 2.5
    chart = Chart("Poincaré plot", x, y, HALF, 400).line([x.low, x.high], [x.low, x.high], "muted")
    chart.dots(rr_ms[:-1][~both], rr_ms[1:][~both], "warn", "ectopic or doubtful", size)
    chart.dots(rr_ms[:-1][both], rr_ms[1:][both], "main", "normal", size)
    return figure("Poincaré plot", chart.svg(), note="Each interval against the next.")


def _spectrum(findings: Findings, strips: Strips) -> Html:
    times, rr_ms = findings.beats.times, findings.beats.values
    normal = findings.normal_intervals()
    for start, end, event in findings.rhythm_spans():
        if event.rhythm != "regular":
            normal[slice(*times.searchsorted((start, end), "right"))] = False
    times, rr_ms = times[normal], rr_ms[normal]
    runs = np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) > _LONGEST_PAUSE_S) + 1)
    runs = [run for run in runs if len(run) >= _LEAST_INTERVALS]
    if not runs:
        return _signal_spectrum(strips)
    lengths = [times[run[-1]] - times[run[0]] for run in runs]
    pieces = [
        piece
        for run, length_s in zip(runs, lengths, strict=True)
        if length_s >= min(_SPECTRUM_S, max(lengths))
        for piece in np.array_split(run, max(1, int(length_s // _SPECTRUM_S)))
    ]
    hz = np.linspace(0, 0.5, 201)
    power = np.mean([np.interp(hz, *hrv.spectrum(times[piece], rr_ms[piece])) for piece in pieces], axis=0)
    top = 1.1 * max(float(power[hz >= _LF_HZ[0] / 2].max()), 1e-3)
    chart = Chart("Spectrum", Axis("Frequency (Hz)", 0, 0.5), Axis("Power (ms²/Hz)", 0, top), HALF, 400)
    chart.band(*_LF_HZ, "warn", "LF").band(*_HF_HZ, "good", "HF").line(hz, power)
    rough = "; too few to trust" if max(lengths) < 120 else ""
    return figure("Spectrum", chart.svg(), note=f"Of the normal intervals{rough}.")


def _signal_spectrum(strips: Strips) -> Html:
    """With no beats to go on, the signal's own spectrum shows a pulse, hum or noise."""
    whole = [(t, values) for _, t, values in strips.strips() if len(t) > 16 and not np.isnan(values).any()]
    whole = [(t, values) for t, values in whole if np.ptp(values) > 0 and np.ptp(t) > 0]
    if not whole:
        return figure("Spectrum", note="There is no unbroken signal.")
    rate_hz = (len(whole[0][0]) - 1) / float(np.ptp(whole[0][0]))
    hz = np.linspace(0.5, max(1.0, 6 if rate_hz < 100 else rate_hz / 2), 400)
    spectra = []
    for t, values in whole:
        level = np.polyval(np.polyfit(t - t[0], values, 2), t - t[0])
        size = np.abs(np.fft.rfft((values - level) * np.hanning(len(t)), 4 * len(t)))
        spectra.append(np.interp(hz, np.fft.rfftfreq(4 * len(t), 1 / rate_hz), size))
    mean = np.mean([spectrum / max(spectrum.max(), 1e-30) for spectrum in spectra], axis=0)
    chart = Chart(
        "Spectrum", Axis("Frequency (Hz)", 0, hz[-1]), Axis("Relative amplitude", 0, 1.05), HALF, 400
    )
    return figure("Spectrum", chart.line(hz, mean).svg(), note="Of the signal in the strips above.")
