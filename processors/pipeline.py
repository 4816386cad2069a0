"""All the processors of one device: routes its blocks to them, and notices lost samples."""

from collections.abc import Callable, Mapping
from importlib import import_module

from processors.blocks import Block, Signal
from processors.chain import Chain
from processors.events import Beat, Event, Gap, Hrv
from processors.profiles import Profile

# The module and class of the chain behind each signal, imported when that signal first appears so that a
# gateway pays only for the sensors it has. Each class is built from a `Profile`.
_ECG = (".ecg.chain", "EcgChain")
_PPG = (".ppg.chain", "PpgChain")
_STRAP = (".strap", "StrapChain")
_CHAIN_OF: dict[Signal, tuple[str, str]] = {
    "ecg": _ECG,
    "ppg": _PPG,
    "acc": _PPG,
    "temp": _PPG,
    "eda": _PPG,
    "resp": (".respiration", "RespirationChain"),
    "rgb": (".camera.chain", "CameraChain"),
    "rr": _STRAP,
    "bpm": _STRAP,
}
_UNEVEN: tuple[Signal, ...] = ("rr", "bpm")


def preload(signal: Signal) -> None:
    """Import the chain of a signal ahead of its first block, which an event loop should not wait for."""
    import_module(_CHAIN_OF[signal][0], __package__)
    if signal in ("ppg", "rgb"):
        import_module("scipy.fft")


class Pipeline:
    """Turns the blocks of one device, in order of arrival, into its events.

    `extras` are further chains, such as blood pressure, that also get the blocks of a signal.
    """

    def __init__(self, profile: Profile, extras: Mapping[Signal, Chain] | None = None) -> None:
        self._profile = profile
        self.extras = dict(extras or {})
        self._chains: dict[tuple[str, str], Chain] = {}
        self._due: dict[Signal, tuple[int, float]] = {}

    def feed(self, block: Block) -> list[Event]:
        """Raises `SignalRefusedError` for a signal that no processor can take."""
        chains = self._chains_for(block.signal)
        events: list[Event] = []
        if gap := self._gap_before(block):
            events.append(gap)
            for chain in chains:
                events += chain.interrupt(block)
        for chain in chains:
            events += self._one_source_of_beats(chain, chain.feed(block))
        return events

    def finish(self) -> list[Event]:
        """The recording has ended: give what was held back."""
        chains = (*self._chains.values(), *self.extras.values())
        return [event for chain in chains for event in self._one_source_of_beats(chain, chain.finish())]

    def _one_source_of_beats(self, chain: Chain, events: list[Event]) -> list[Event]:
        """A device that sends an ECG or intervals beside its PPG would otherwise give each beat twice."""
        if events and chain is self._chains.get(_PPG) and ("ecg" in self._due or "rr" in self._due):
            return [event for event in events if not isinstance(event, Beat | Hrv)]
        return events

    def _chains_for(self, signal: Signal) -> list[Chain]:
        key = _CHAIN_OF[signal]
        if key not in self._chains:
            build: Callable[[Profile], Chain] = getattr(import_module(key[0], __package__), key[1])
            self._chains[key] = build(self._profile)
        return [self._chains[key], self.extras[signal]] if signal in self.extras else [self._chains[key]]

    def _gap_before(self, block: Block) -> Gap | None:
        seq, t = self._due.get(block.signal, (block.seq, block.t))
        self._due[block.signal] = (block.seq + 1, block.t if block.signal in _UNEVEN else block.end)
        missing_s = block.t - t
        if block.seq != seq:
            reason = "blocks_lost" if block.seq > seq else "restarted"
        elif block.signal in _UNEVEN or block.starts_at(t):
            return None
        else:
            reason = "samples_lost" if missing_s > 0 else "clock_jumped"
        return Gap(t, block.signal, round(missing_s, 3) if missing_s > 0 else None, reason)
