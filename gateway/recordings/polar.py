"""What the live driver and the file reader both know of Polar's SDK."""

from collections.abc import Sized

# The SDK gives reports as PPG samples, and only their length tells them apart: the operation mode or the
# sport (frame types 5 and 6), and the gains (14, and 4 or 9). Light comes in 2, 4, or 9 to 24 channels.
_REPORT_LENGTHS = (1, 3, 36)


def is_light(channel_samples: Sized) -> bool:
    return len(channel_samples) not in _REPORT_LENGTHS
