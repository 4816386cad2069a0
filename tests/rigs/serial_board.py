"""An Arduino on a pseudo-terminal: it samples on its own clock, whatever the reader does."""

import fcntl
import os
import random
import termios
import threading
import time
import tty
from contextlib import suppress
from itertools import cycle, islice, repeat
from pathlib import Path

import numpy as np
from serial.tools.list_ports_common import ListPortInfo

from gateway.sensors.protocols import ad8232, ads1292r

BANNER = b"AD8232 ECG Monitor Started\r\n"
_TICK_S = 0.01
_LEAD_OFF_LINES_PER_S = 320


def adc_counts(mv):
    """An AD8232 (225 counts a mV) on the 10-bit ADC of an UNO, turned down if it would clip."""
    mv = np.nan_to_num(np.asarray(mv, float) - np.nanmedian(mv))
    gain = min(225.0, 480 / max(np.percentile(np.abs(mv), 99.9), 1e-9))
    return np.clip(np.round(512 + gain * mv), 0, 1023).astype(int).tolist()


def protocentral(counts):
    """An `encode` for `SerialBoard` that sends ADS1292R packets instead of text."""
    return ads1292r.encode((0, 0) if count is None else (count, count // 4) for count in counts)


class SerialBoard:
    """Use it in a `with`, and pair `board.path`, a link that stays the same when it is plugged in again.

    With `baud`, a reader that has set another rate gets only garbage, as on a real wire.
    """

    def __init__(self, path, rate_hz=250.0, *, encode=ad8232.encode, banner=BANNER, baud=None):
        self.path = str(path)
        self._rate_hz = rate_hz
        self._encode = encode
        self._banner = banner
        self._baud = baud
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="serial board", daemon=True)
        self._ends = None
        self._random = random.Random(0)
        self._start(None, rate_hz)

    def __enter__(self):
        self.plug()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self.unplug()

    def play(self, mv, rate_hz=None):
        """Send this ECG from now on, over and over. One at another `rate_hz` is resampled to the board's."""
        if rate_hz is not None and rate_hz != self._rate_hz:
            at = np.arange(0, len(mv) / rate_hz, 1 / self._rate_hz)
            mv = np.interp(at, np.arange(len(mv)) / rate_hz, mv)
        self.play_counts(adc_counts(mv))

    def play_counts(self, counts):
        self._start(cycle(counts), self._rate_hz)

    def lead_off(self):
        """Until the next `play`. As text, these lines are short and so come at another pace."""
        self._start(repeat(None), _LEAD_OFF_LINES_PER_S if self._encode is ad8232.encode else self._rate_hz)

    def fall_silent(self):
        self._start(None, self._rate_hz)

    def write(self, data):
        with self._lock:
            self._write(data)

    def plug(self):
        with self._lock:
            self._ends = master, slave = os.openpty()
            tty.setraw(slave)
            os.set_blocking(master, False)
            Path(self.path).symlink_to(os.ttyname(slave))
            self._write(self._banner)

    def unplug(self):
        with self._lock:
            if self._ends:
                Path(self.path).unlink()
                for end in self._ends:
                    os.close(end)
            self._ends = None

    @property
    def locked(self):
        """Whether a reader has the port open and locked."""
        try:
            fcntl.flock(self._ends[1], fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        fcntl.flock(self._ends[1], fcntl.LOCK_UN)
        return False

    def _start(self, source, pace_hz):
        with self._lock:
            if not (source and getattr(self, "_source", None) and pace_hz == self._pace_hz):
                self._start_t, self._sent = time.monotonic(), 0
            self._source, self._pace_hz = source, pace_hz

    def _run(self):
        while not self._stop.wait(_TICK_S):
            with self._lock:
                due = int((time.monotonic() - self._start_t) * self._pace_hz) - self._sent
                if self._source and due:
                    self._sent += due
                    self._write(self._encode(list(islice(self._source, due))))

    def _write(self, data):
        if not self._ends:
            return
        if self._baud and termios.tcgetattr(self._ends[1])[4] != getattr(termios, f"B{self._baud}"):
            data = self._random.randbytes(len(data))
        with suppress(BlockingIOError):  # nobody reads, and a UART does not wait
            os.write(self._ends[0], data)


def usb_port(path, serial_number=None, product="Arduino Uno"):
    """An entry for a stand-in of `serial.tools.list_ports.comports`."""
    port = ListPortInfo(str(path), skip_link_detection=True)
    port.vid, port.serial_number, port.product = 0x2341, serial_number, product
    return port
