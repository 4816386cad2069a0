"""`analyze --explain`: how a file is read, and the flag that changes each part of that."""

from collections.abc import Sequence

from gateway.recordings.errors import Part, RecordingError
from pulsegate.analysis.run import Options, printable
from pulsegate.cli.terminal import err, plain, print_table


def explain_file(path: str, options: Options, *, to_stderr: bool) -> None:
    """Prints as much as is known of a file that is refused. The analysis that follows gives the reason."""
    parts: Sequence[Part]
    try:
        recording = options.open(path)
    except RecordingError as error:
        parts = error.layout
    else:
        parts = recording.layout or [
            Part("Kind", ", ".join(track.signal.upper() for track in recording.tracks), "--signal, --column"),
            Part(
                "Rate", "by the beat" if recording.signal == "rr" else f"{recording.rate_hz:g} Hz", "--rate"
            ),
        ]
    if to_stderr:
        for part in parts:
            err.print(plain(f"{printable(path)}: {part.name}: {part.value} {part.flag and f'({part.flag})'}"))
    elif parts:
        print_table(("Part", "Read as", "Changed by"), parts, printable(path))
