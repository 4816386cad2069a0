"""Cost and delay under load: `python -m benchmarks.load [SETUP:DEVICES ...]`, such as `mosquitto:300`.

`embedded` is the default gateway, `mosquitto` the same process on Mosquitto, and `roles` three processes on
Mosquitto and PostgreSQL. Their boards are behind `socket://`; `serial` is `embedded` with pseudo-terminals.
"""

import argparse
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.load.boards import playing
from benchmarks.load.roles import Role, subscriber
from benchmarks.load.servers import Mosquitto, Postgres
from benchmarks.load.tracks import PlayedEcg, make_tracks
from benchmarks.load.trial import SETTLE_S, Trial

_USUAL = (*(f"embedded:{count}" for count in (1, 50, 150, 400, 600)), "serial:150", "roles:600")
_PEOPLE = 10
_PAIRING_S = 400  # at most; a track must outlast its trial
_COLUMNS = (
    *("Setup", "Devices", "Ready, s", "% of a core", "MB", "Beats missing", "Gaps", "Shed", "Block, s"),
    *(
        "From the block p50 / p99, ms",
        "From the sample p50 / p99, ms",
    ),
    *("REST p50 / p99, ms", "Minutes stored", "Load average"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*", default=_USUAL, metavar="SETUP:DEVICES")
    parser.add_argument("--seconds", type=int, default=30, help="for the cost, and again for the delays")
    parser.add_argument("--settle", type=int, default=SETTLE_S, help="seconds to wait before measuring")
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        tracks = make_tracks(Path(folder), _PEOPLE, _PAIRING_S + options.settle + 2 * options.seconds)
        _print_row(_COLUMNS)
        _print_row(["---"] * len(_COLUMNS))
        for trial in options.trials:
            setup, _, devices = trial.partition(":")
            _print_row(_measure(setup, int(devices), tracks, options.seconds, options.settle))


def _measure(
    setup: str, devices: int, tracks: Sequence[PlayedEcg], length_s: int, settle_s: int
) -> list[object]:
    with ExitStack() as stack:
        trial = Trial(stack.enter_context(playing(tracks, devices, serial=setup == "serial")))
        roles, port, password = _start(setup, Path(stack.enter_context(TemporaryDirectory())), stack)
        with subscriber(port, password, trial.hear):
            found = trial.run(roles, length_s, settle_s)
    return [
        *(setup, devices, f"{roles[0].ready_s:.1f}", f"{100 * found.cores:.1f}", f"{found.memory_mb:.0f}"),
        *(f"{found.beats_missing} of {found.beats_due}", found.gaps, ", ".join(map(str, found.shed))),
        f"{found.block_s:.1f}",
        *(
            "{:.0f} / {:.0f}".format(*spread)
            for spread in (found.from_block_ms, found.from_sample_ms, found.rest_ms)
        ),
        *(found.stored_minutes, f"{found.machine_load:.1f}"),
    ]


def _start(setup: str, folder: Path, stack: ExitStack) -> tuple[list[Role], int, str]:
    """The processes with the API first, and the broker's port and password for a subscriber."""
    if setup in ("embedded", "serial"):
        gateway = stack.enter_context(Role(folder, "all"))
        return [gateway], gateway.mqtt_port, gateway.call("POST", "/v1/tokens", scope="read")["token"]
    broker = stack.enter_context(Mosquitto(folder))
    flags, names = [f"--broker={broker.url}"], ["all"]
    if setup == "roles":
        flags.append(f"--database={stack.enter_context(Postgres()).url}")
        names = ["api", "devices", "processors"]
    elif setup != "mosquitto":
        raise SystemExit(f"There is no setup '{setup}'. Choose embedded, serial, mosquitto or roles.")
    roles = [stack.enter_context(Role(folder, name, f"--role={name}", *flags)) for name in names]
    return roles, broker.port, broker.password


def _print_row(cells: Sequence[object]) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
