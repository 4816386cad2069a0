"""What sketches in the wild print for a sample `v` that was taken `ms` after the start."""

from itertools import count

import numpy as np

from gateway.sensors.simulation.ecg import EcgGenerator
from gateway.sensors.simulation.ppg import PpgGenerator
from tests.rigs.serial_board import adc_counts

ECG_HZ, PPG_HZ = 200, 50
ECG_BPM, PPG_BPM = 87, 76

# The signal, the column that holds it, and the lines.
FORMATS = {
    "label": ("ecg", "ECG", lambda v, ms: f"ECG:{v}"),
    "millis": ("ecg", "1", lambda v, ms: f"{ms},{v}"),
    "pins": ("ecg", "0", lambda v, ms: f"{v},0,0"),
    "plotter": ("ecg", "Signal", lambda v, ms: f"Min:0,Max:1023,Signal:{v}"),
    "bounds": ("ecg", "2", lambda v, ms: f"0 1023 {v}"),
    "volts": ("ecg", "Voltage", lambda v, ms: f"Voltage = {v * 3.3 / 1023:.2f} V"),
    "bare": ("ppg", "0", lambda v, ms: f"{v}"),
    "pulsesensor": ("ppg", "2", lambda v, ms: f"{74 + ms // 800 % 7},{780 + ms // 800 * 37 % 50},{v}"),
    "visualizer": ("ppg", "S", lambda v, ms: f"S{v}" + ("" if ms % 800 else "\r\nB74\r\nQ806")),
    "max3010x": ("ppg", "ir", lambda v, ms: f"red={110_000 - v}, ir={130_000 - 2 * v}, HR=-999, HRvalid=0"),
    "brackets": ("ppg", "IR", lambda v, ms: f" R[{110_000 - v}] IR[{130_000 - 2 * v}] G[0]"),
    "mislabelled": ("ppg", "ECG", lambda v, ms: f"ECG:{v}"),
}


def heart(signal, seconds=60):
    """The counts of a 10-bit ADC, and their rate."""
    if signal == "ecg":
        return adc_counts(
            EcgGenerator("alice", rate_hz=ECG_HZ, bpm=ECG_BPM, seed=1).read(ECG_HZ * seconds)
        ), ECG_HZ
    light = PpgGenerator("alice", rate_hz=PPG_HZ, bpm=PPG_BPM, seed=1).read(PPG_HZ * seconds)[0]
    return np.round(500 - 60 * (light - light.mean()) / light.std()).astype(int).tolist(), PPG_HZ


def printer(line, rate_hz, lead_off="Leads off"):
    """An `encode` for `SerialBoard`."""
    clock = count(0, 1000 // rate_hz)

    def encode(counts):
        texts = (lead_off if v is None else line(v, ms) for v, ms in zip(counts, clock, strict=False))
        return "".join(f"{text}\r\n" for text in texts).encode()

    return encode
