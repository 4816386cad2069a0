"""All the processors of one device: routes its blocks to them, and notices lost samples."""

from collections.abc import Callable, Mapping
from importlib import import_module

from processors.blocks import UNEVEN, Block, Signal
from processors.chain import Chain, Forgetting
from processors.events import Event, Gap, Quality, Wear
from processors.profiles import Profile
from processors.verdict import SOURCE_OF, Verdict

# The module and class of each chain, imported when its signal first appears so that a gateway pays only for
# the sensors it has. Each class is built from a `Profile`.
_CHAINS = {
    "ecg": (".ecg.chain", "EcgChain"),
    "ppg": (".ppg.chain", "PpgChain"),
    "rgb": (".camera.chain", "CameraChain"),
    "rr": (".strap", "StrapChain"),
    "worn": (".worn_flag", "WornFlagChain"),
    "resp": (".respiration", "RespirationChain"),
}
_CHAIN_OF: dict[Signal, str] = {**SOURCE_OF, "acc": "ppg", "temp": "ppg", "eda": "ppg", "resp": "resp"}


def preload(signal: Signal) -> None:
    """Import the chain of a signal ahead of its first block, which an event loop should not wait for."""
    import_module(_CHAINS[_CHAIN_OF[signal]][0], __package__)
    if signal in ("ppg", "rgb"):
        import_module("scipy.fft")


class Pipeline:
    """Turns the blocks of one device, in order of arrival, into its events.

    `extras` are further chains, such as blood pressure, that also get the blocks of a signal.
    """

    def __init__(self, profile: Profile, extras: Mapping[Signal, Chain] | None = None) -> None:
        self._profile = profile
        self.extras = dict(extras or {})
        self.verdict = Verdict()
        self._chains: dict[str, Chain] = {}
        self._due: dict[Signal, tuple[int, float]] = {}

    def feed(self, block: Block) -> list[Event]:
        """Raises `SignalRefusedError` for a signal that no processor can take."""
        name = _CHAIN_OF[block.signal]
        if name not in self._chains:
            module, kind = _CHAINS[name]
            build: Callable[[Profile], Chain] = getattr(import_module(module, __package__), kind)
            self._chains[name] = build(self._profile)
        chain, extra = self._chains[name], self.extras.get(block.signal)
        end_t = block.t if block.signal in UNEVEN else block.end
        findings: list[Event] = []
        if gap := self._gap_before(block, end_t):
            findings = [gap, *chain.interrupt(block), *(extra.interrupt(block) if extra else ())]
        findings += chain.feed(block)
        if extra:
            findings += extra.feed(block)
        return self.verdict.take(name, findings, (block.t, end_t) if block.signal in SOURCE_OF else None)

    def give_up(self, block: Block, hint: str, *, again: bool) -> list[Event]:
        """`feed` has raised: start that chain afresh, and report its signal as unusable if that is news."""
        name = _CHAIN_OF[block.signal]
        self._chains.pop(name, None)
        self._due.pop(block.signal, None)
        said = [Quality(block.t, 0.0, "noisy", hint), Wear(block.t, "error", None, "unusable_signal")]
        news = not again or self.verdict.has_judged(name)
        span = (block.t, block.end) if block.signal in SOURCE_OF else None
        return self.verdict.take(name, said if news else [], span)

    def forget(self) -> None:
        """Another person may wear the device now. Measures start afresh, while the verdict goes on."""
        for chain in self._chains.values():
            if isinstance(chain, Forgetting):
                chain.forget()

    def finish(self) -> list[Event]:
        """The recording has ended: give what was held back."""
        events = [e for name, chain in self._chains.items() for e in self.verdict.take(name, chain.finish())]
        return events + [event for extra in self.extras.values() for event in extra.finish()]

    def _gap_before(self, block: Block, end_t: float) -> Gap | None:
        seq, t = self._due.get(block.signal, (block.seq, block.t))
        self._due[block.signal] = (block.seq + 1, end_t)
        missing_s = block.t - t
        if block.seq != seq:
            reason = "blocks_lost" if block.seq > seq else "restarted"
        elif block.signal in UNEVEN or block.starts_at(t):
            return None
        else:
            reason = "samples_lost" if missing_s > 0 else "clock_jumped"
        return Gap(t, block.signal, round(missing_s, 3) if missing_s > 0 else None, reason)
