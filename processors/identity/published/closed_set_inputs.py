"""What the networks of the ECG_IdentificationX project (2026) read: denoised beats and their MFCC.

Choices where the description is silent: a beat is 1 s at 250 Hz, z-scored; denoising is a soft universal
threshold on six levels of db4, and drops the wander below them; MFCC are 13 from 20 filters, in frames of
256 ms every 32 ms.
"""

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from processors.blocks import Floats
from processors.identity import heartbeat
from processors.identity.heartbeat import Refusal
from processors.identity.published import filters, pan_tompkins

RATE_HZ = 250
COEFFICIENTS = 13

_BEFORE, _AFTER = 100, 150
_WAVELET, _LEVELS = "db4", 6
_FRAME, _HOP, _FILTERS = 64, 8, 20


def denoise(values: Floats) -> Floats:
    wander, *details = pywt.wavedec(values, _WAVELET, level=_LEVELS)
    limit = np.median(np.abs(details[-1])) / 0.6745 * np.sqrt(2 * np.log(len(values)))
    kept = [np.sign(detail) * np.maximum(np.abs(detail) - limit, 0) for detail in details]
    return np.asarray(pywt.waverec([np.zeros_like(wander), *kept], _WAVELET)[: len(values)])


def beats(values: Floats, rate_hz: float) -> Floats | Refusal:
    """A row for each beat, in order of time."""
    if unusable := heartbeat.unusable(values, rate_hz):
        return unusable
    signal = denoise(filters.filtered(values, rate_hz, to_hz=RATE_HZ))
    rows = pan_tompkins.windows(signal, pan_tompkins.r_peaks(signal, RATE_HZ), _BEFORE, _AFTER)
    if len(rows) < 2:
        return heartbeat.NOISY
    rows = rows - rows.mean(axis=1, keepdims=True)
    return np.asarray(rows / (rows.std(axis=1, keepdims=True) + 1e-30))


def mfcc(rows: Floats) -> Floats:
    """Indexed by beat, coefficient and frame."""
    frames = sliding_window_view(rows, _FRAME, axis=1)[:, ::_HOP] * np.hamming(_FRAME)
    power = np.abs(fft.rfft(frames, 2 * _FRAME)) ** 2
    mels = 2595 * np.log10(1 + fft.rfftfreq(2 * _FRAME, 1 / RATE_HZ) / 700)
    centers, step = np.linspace(0, mels[-1], _FILTERS + 2, retstep=True)
    bank = np.maximum(0, 1 - np.abs(mels[:, None] - centers[1:-1]) / step)
    cepstrum = fft.dct(np.log(power @ bank + 1e-3), norm="ortho")
    return np.asarray(cepstrum[..., :COEFFICIENTS]).swapaxes(1, 2)
