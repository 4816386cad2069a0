"""The files that Pulsegate recorded from one device, as one recording."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import UNEVEN, Notes, Recording, Span, Track
from processors.blocks import Signal

_OVERLAP_S = 0.1


def join(parts: dict[str, Recording], notes: Notes) -> Recording:
    """`parts` by the names of their files. The time between two is a gap."""
    for name, part in parts.items():
        if part.start is None:
            raise RecordingError(f"{name} does not say when it was recorded; name the files one by one")
    dated = sorted((part.start.timestamp(), name) for name, part in parts.items() if part.start)
    first = parts[dated[0][1]]
    pieces: dict[Signal, list[tuple[str, float, Track]]] = {}
    for start_t, name in dated:
        signals = {track.signal for track in parts[name].tracks}
        if first.signal not in signals and not {first.signal, *signals} <= set(UNEVEN):
            raise RecordingError(
                f"{dated[0][1]} and {name} hold different signals, so they are not one device's; "
                "name the files one by one"
            )
        for track in parts[name].tracks:
            pieces.setdefault(track.signal, []).append((name, start_t - dated[0][0], track))
    tracks = [replace(found[0][2], read=partial(_read, found)) for found in pieces.values()]
    notes.decisions.append(f"the folder's {len(parts)} recording(s) are read as one")
    return Recording(tracks, notes, first.profile, first.start)


def _read(pieces: Sequence[tuple[str, float, Track]], notes: Notes) -> Iterator[Span]:
    due = 0.0
    for index, (name, offset_s, track) in enumerate(pieces):
        own, begun = Notes(), False
        try:
            for span in track.read(own):
                t = span.t + offset_s
                length_s = 0.0 if track.signal in UNEVEN else len(span.values) / span.rate_hz
                if not begun and t < due - _OVERLAP_S:
                    notes.warnings[name] = (
                        f"{name} begins before the file before it ends; that part is left out"
                    )
                    if t + length_s <= due:
                        continue
                    skipped = round((due - t) * span.rate_hz)
                    span = replace(span, values=span.values[skipped:])
                    t, length_s = t + skipped / span.rate_hz, length_s - skipped / span.rate_hz
                # A restart that shows in no time still must not join two beats.
                yield replace(span, t=t, after=span.after if begun or not index else "blocks_lost")
                due, begun = t + length_s, True
                notes.progress = (index + own.progress) / len(pieces)
        except RecordingError as error:
            notes.warnings[name] = f"the rest of {name} is left out: {error}"
        notes.warnings |= {f"{name} {topic}": f"{name}: {text}" for topic, text in own.warnings.items()}
