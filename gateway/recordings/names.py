"""What the name of a column or channel says about its content and unit."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

from gateway.recordings.errors import RecordingError

Role = Literal[
    "time", "counter", "ecg", "ppg", "acc", "resp", "temp", "eda", "lead_off", "status", "other", "unknown"
]


def _words(whole: str, anywhere: str = "(?!)") -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W\d])(?:{whole})(?![^\W\d])|{anywhere}")


_NO_HEART = "ambient|gyro|gyr|eeg|emg|eog|abp|art|bp|cvp|pap|trig|trigger|stim|ttl|sync|flow|airflow|snore"
_NAMES_NO_HEART = _words(_NO_HEART)
_SURELY_PPG = re.compile("ppg|pleth|bvp")
_INTERVALS = _words("rr|rrs|rri|r-r|r r|ibis?|ppi|pp|nn|nni|inter ?-?beat", "interval")
_SCALP_SITE = re.compile(r"(fp|af|f|fc|ft|c|cp|t|tp|p|po|o)(?:z|\d\d?)(?:[ -].*)?")

# The first match wins, so "ECG timestamp" is a time and "ECG heart rate" is no ECG. Matched against `fold`.
_ROLES: tuple[tuple[Role, re.Pattern[str]], ...] = (
    ("lead_off", re.compile(r"leads? ?off|^lo ?(?:[+-]|plus|minus|p|m|n)?$|^lod\b")),
    ("status", _words("status")),
    (
        "time",
        _words(
            "ts|t(?= |$)(?! wave)|tid|tijd|aika|czas|cas|ido|zaman|waktu|temps|tempo|tiempo|timp|hora|"
            "heure|ora|date|datum|fecha|epoch|unix|utc|clock|elapsed|received|millis|micros|час",
            "time|zeit|время|時間|时间|時刻|시간|χρονος",
        ),
    ),
    (
        "other",
        _words(
            "hr|hrv|bpm|rr|rri|ibi|rate|spo|sp o|battery|quality|marker|markers|annotations?|events?|peaks?|"
            f"beats?|label|id|rssi|duration|ppi|{_NO_HEART}"
        ),
    ),
    ("ecg", _words("ml ?i+|a v[rlf]", "ecg|ekg|ad8232|экг|екг|ηκγ|心電|心电|심전도|[ck]ardiogra")),
    ("ppg", _words("bvp|pulse|puls|pulso|green|ir|infrared", "ppg|pleth|фпг|脈波|脉搏")),
    ("acc", _words("acc[xyz]?|accel[xyz]?|a[xyz]", "accelera|accelero|acelera|beschleunigung")),
    ("resp", _words("resp|rsp|respiration|breathing|atmung")),
    ("temp", _words("temp|temperature?a?")),
    ("eda", _words("eda|gsr")),
    ("ecg", re.compile(r"^(?:lead|ableitung|derivation)? ?(?:i{1,3}|av[rlf]|v[1-6])(?: [mu]?v)?$|^lead\b")),
    ("counter", _words("index|idx|n|nr|no|num|number|seq|counter|row|frame|packet|unnamed")),
    ("time", re.compile(r"^(?:[mun]?s|m?secs?|(?:milli|micro|nano)?se[ckg]\w*nd\w*)$")),
)

_SECONDS = (
    (_words("ns|nsec", "nano"), 1e-9),
    (_words("us|usec|мкс", "micro|mikro"), 1e-6),
    (_words("ms|msec|мс", "mill?i|毫秒|ミリ秒"), 1e-3),
    (_words("s|secs?|sek|seg|с|сек", "se[ckg][ou]nd|秒"), 1.0),
    (_words("min|minutes?"), 60.0),
)
_MILLIVOLTS = (
    (_words("nv"), 1e-6),
    (_words("uv|u v|мкв|мк в", "mi[ck]ro ?volt"), 1e-3),
    (_words("mv|m v|мв|м в", "mill?i ?volt"), 1.0),
    (re.compile(r"(?:^| )(?:v|volts?|в)$"), 1e3),
)
STANDARD_GRAVITY = 9.80665
_G = ((_words("mg|m g"), 1e-3), (re.compile(r"m ?/? ?s ?\^?-?2"), 1 / STANDARD_GRAVITY), (_words("g"), 1.0))


@lru_cache(maxsize=1024)
def fold(name: str) -> str:
    """`name` as lower-case words without accents: "phoneTime_[µs]" gives "phone time us"."""
    # "Â" and "Î¼" are what is left of "µ" when UTF-8 was once read as Windows-1252.
    name = re.sub("Â?µ|μ|Î¼", "u", name)
    letters = (char for char in unicodedata.normalize("NFKD", name) if not unicodedata.combining(char))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFC", "".join(letters)))
    return " ".join(re.sub(r"[^\w+/^-]|_", " ", spaced).lower().split())


def role_of(name: str) -> Role:
    folded = fold(name)
    return next((role for role, pattern in _ROLES if pattern.search(folded)), "unknown")


def roles_of(labels: Sequence[str]) -> list[Role]:
    """As `role_of`, but "C3" beside "F4" is an EEG."""
    scalp = _on_scalp(labels)
    return ["other" if at in scalp else role_of(label) for at, label in enumerate(labels)]


def other_signals(labels: Sequence[str]) -> set[int]:
    """The places of those that are named as another signal than an ECG or a PPG."""
    return _on_scalp(labels) | {at for at, label in enumerate(labels) if _NAMES_NO_HEART.search(fold(label))}


def _on_scalp(labels: Sequence[str]) -> set[int]:
    sites = {at: site[1] for at, label in enumerate(labels) if (site := _SCALP_SITE.fullmatch(fold(label)))}
    return {at for at in sites if role_of(labels[at]) == "unknown"} if len(set(sites.values())) > 1 else set()


def may_be_pulse_rate(name: str) -> bool:
    """An oximeter's "Pulse" is a rate, and a pulse transducer's is a wave."""
    return "puls" in fold(name) and not _SURELY_PPG.search(fold(name))


def is_intervals(name: str) -> bool:
    return _INTERVALS.search(fold(name)) is not None and role_of(name) != "resp"


def _scale(units: Sequence[tuple[re.Pattern[str], float]], text: str) -> float | None:
    folded = fold(text)
    return next((scale for pattern, scale in units if pattern.search(folded)), None)


def seconds_per_unit(text: str) -> float | None:
    return _scale(_SECONDS, text)


def millivolts_per_unit(text: str) -> float | None:
    return _scale(_MILLIVOLTS, text.replace("/", " "))


def g_per_unit(text: str) -> float | None:
    return _scale(_G, text)


def find_column(names: Sequence[str], column: str) -> int:
    """The position of the column that the user named, or gave by its position from 0."""
    wanted = fold(column)
    folded = [fold(name) for name in names]
    if column in names:
        return names.index(column)
    if column.isdecimal():
        if len(column) < 6 and int(column) < len(names):
            return int(column)
    elif wanted and wanted in folded:
        return folded.index(wanted)
    elif len(found := [index for index, name in enumerate(folded) if name.startswith(wanted + " ")]) == 1:
        return found[0]
    raise RecordingError(f"there is no column '{column}'. The columns are {list_columns(names)}")


def list_columns(names: Sequence[str], only: Sequence[int] | None = None) -> str:
    shown = list(range(len(names)) if only is None else only)
    listed = [f"{index} ({names[index][:40]})" if names[index] else str(index) for index in shown[:20]]
    return ", ".join(listed) + (", ..." if len(shown) > len(listed) else "")
