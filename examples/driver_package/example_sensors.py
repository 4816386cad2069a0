"""Two sensors that send a 14-bit ECG sample in two bytes: 1hhhhhhh, then 0lllllll.

Install it beside Pulsegate with `pip install ./examples/driver_package`, and restart the gateway.
"""

import numpy as np

from pulsegate import Battery, BleDriver, Samples, SerialDriver


class TwoByteDecoder:
    """Takes bytes that are cut anywhere. Time is left to the gateway, which measures the rate."""

    def __init__(self) -> None:
        self.dropped_bytes = 0
        self._high: int | None = None

    def feed(self, data: bytes) -> list[Samples | Battery]:
        counts = []
        for byte in data:
            if byte & 0x80:
                self.dropped_bytes += self._high is not None
                self._high = byte & 0x7F
            elif self._high is None:
                self.dropped_bytes += 1
            else:
                counts.append(self._high << 7 | byte)
                self._high = None
        return [Samples("ecg", np.array(counts, float), "counts")] if counts else []


BOARD = SerialDriver(summary="An example board", signals=("ecg",), decoder=TwoByteDecoder, baud=57600)

PATCH = BleDriver(
    summary="An example chest patch",
    signals=("ecg",),
    decoder=TwoByteDecoder,
    name=r"Example Patch\b",
    notify="fff1",
    start=[("fff2", b"\x01")],
    stop=[("fff2", b"\x00")],
)
