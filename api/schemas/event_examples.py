"""One event of each type, for the API's reference."""

from gateway.bus.events import Alert, Auth, Dropped, Presence, Status, Summary, Waveform
from processors.events import Beat, BloodPressure, Gap, HeartRate, Hrv, Quality, Respiration, Waves, Wear
from processors.pressure.chain import NOTICE

_T = 1767605400.0
_SESSION = "5f0c2a9e41d7b386"

EXAMPLES = (
    Status(_T, "streaming", None, 130.0, 81),
    Wear(_T, "wear", True, "heartbeat"),
    Beat(_T, 833.0, "normal"),
    HeartRate(_T, 72.0),
    Quality(_T, 0.98, "good", None),
    Hrv(_T, 299.2, 357, 833.0, 48.0, 39.0, 19.0, 58.0, 910.0, 640.0, 27.6, 62.0, 1.52, "regular", 0.006),
    Waves(_T, 11, -190.0, -90.0, -45.0, 50.0, 160.0, 350.0),
    Respiration(_T, 14.5),
    BloodPressure(_T, 120.0, 80.0, (105.0, 135.0), (68.0, 92.0), None, NOTICE),
    Gap(_T, "ecg", 1.2, "samples_lost"),
    Auth(_T, "b81d64f07a3ce925", "accepted", "alice", None, "sensor", _SESSION, _T + 60),
    Presence(_T, "alice", True, _SESSION, "sensor", _T + 10),
    Alert(_T, "low_battery", True),
    Summary(_T, "2026-01-05", 34200, 56.0, 48.0, []),
    Waveform(_T, "ecg", 412, 130.0, "mV", [0.02, 0.31, 1.04], False, ""),
    Dropped(_T, 12),
)
