"""Finds a face's pulse in whichever mix of its colors shows one."""

import numpy as np
from numpy.typing import NDArray

from processors.blocks import Floats
from processors.camera.beats import find_beats
from processors.camera.rhythm import Rhythm, RhythmFinder, noise_floor, prominence, spectrum
from processors.ppg.waveform import band_pass
from processors.resampling import resample

Spectrum = NDArray[np.complex128]

_CLEAR_BEATS = 0.8
_FAIR_BEATS, _FAIR_LINE = 0.68, 16.0  # each too little alone, but enough together
# Compression treats brightness and color apart, which leaks up to a fifth of any flicker into POS (measured
# on MPEG-4). A pulse is about as large in POS as in brightness.
_LEAK = 0.25
_FAINTEST = 1.5e-4  # swing of green against red, as a share of the light; about 0.001 on a real face
# Without blue, less is cancelled, so more is asked of a line. Blood shows in red about 0.4 as much as in
# green, and flicker 0.9 as much or more.
_MOST_RED, _MOST_BLUE = 0.7, 1.3
_GREEN_SWING = (5e-4, 0.02)
_HUE_OVER_NOISE = 1.5
_RIPPLE_WITHOUT_BLUE = 0.4  # key frames move blue the most
_STRICTER = 0.5


class FaceReader:
    """POS cancels the most, so it is asked first. On dark skin blue is so low that its noise drowns POS.
    Then green against red may still show the pulse, and in steady light green alone."""

    def __init__(self) -> None:
        self._pos, self._hue, self._green = RhythmFinder(), RhythmFinder(), RhythmFinder()

    def read(self, colors: Floats, pos_wave: Floats, count: int) -> tuple[Rhythm, Floats] | None:
        """The rhythm and the wave that shows it. The colors span `count` samples at `RATE_HZ`."""
        shares = colors / (abs(colors.mean(axis=0)) + 1e-6)
        relative, even_pos = resample(shares, count).T, resample(pos_wave, count)
        pos, (red, green, blue) = spectrum(even_pos), spectrum(relative)
        ripple, size = _key_frame_ripple(relative), abs(pos) + 1e-12
        trust = np.clip(1 - _LEAK * abs(red + green + blue) / 3 / size, 0, 1) ** 2
        # Blood darkens green more than red. Most of a codec's noise is in blue, and leaves those two alone.
        trust *= (_along(red - green, pos) > _FAINTEST) & (size > ripple)
        blood = _STRICTER * (_is_blood(red, green, blue) & (abs(green) > _RIPPLE_WITHOUT_BLUE * ripple))
        found = [
            (self._pos.update(size**2, trust) or _plain_beats(even_pos, size**2, trust), pos_wave),
            (self._hue.update(np.square(abs(green - red)), blood), shares[:, 0] - shares[:, 1]),
            (self._green.update(np.square(abs(green)), blood), 1 - shares[:, 1]),
        ]
        return next(((rhythm, wave) for rhythm, wave in found if rhythm), None)


def _plain_beats(wave: Floats, power: Floats, trust: Floats) -> Rhythm | None:
    """The harmonics of a slow, sharp pulse fill the band, and hide the noise floor. Its beats are plain."""
    beats = find_beats(wave)
    if beats and trust[line := round(beats.bpm)] > 0.25:
        backed = beats.score >= _FAIR_BEATS and prominence(power)[line] >= _FAIR_LINE
        if backed or beats.score >= _CLEAR_BEATS:
            return Rhythm(beats.bpm, beats.score)
    return None


def _is_blood(red: Spectrum, green: Spectrum, blue: Spectrum) -> NDArray[np.bool_]:
    """For each rate, whether the line in green has the size and the color of a pulse."""
    size, hue = abs(green), _along(green - red, green)
    hue_noise, blue_noise = (np.sqrt(noise_floor(np.square(abs(line)))) for line in (green - red, blue))
    return np.asarray(
        (size > _GREEN_SWING[0])
        & (size < _GREEN_SWING[1])
        & (hue > (1 - _MOST_RED) * size + _HUE_OVER_NOISE * hue_noise)
        & (_along(blue, green) < _MOST_BLUE * size + 2 * blue_noise)
    )


def _along(line: Spectrum, other: Spectrum) -> Floats:
    """The part of `line` that is in step with `other`."""
    return np.asarray((line * other.conj()).real / (abs(other) + 1e-12))


def _key_frame_ripple(relative: Floats) -> Floats:
    """For each rate, how large a line can be that comes from a compressed video's key frames.

    They make the hue jump as regularly as a heart beats. Unlike a pulse, the jumps also show as bursts far
    above the pulse band. The two factors were measured on photographs in MPEG-4.
    """
    hue = relative - relative.mean(axis=0)
    fast = hue - band_pass(hue, 1e-3, 5.0)
    bursts = (band_pass(fast, 1e-3, 11.5) ** 2).sum(axis=0)
    regularity = abs(spectrum(bursts)) / (bursts.mean() + 1e-30)
    return np.where(regularity > 0.5, 5 * regularity * np.sqrt(bursts.mean()), 0.0)
