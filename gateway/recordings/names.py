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


_NO_HEART = (
    "ambient|gyro|gyr|eeg|emg|eog|abp|art|bp|cvp|pap|trig|trigger|stim|ttl|sync|flow|airflow|snore|"
    r"pcg|scg|sounds?|mic|microphone|phono\w*|stetho\w*|herzschall"
)
_NAMES_NO_HEART = _words(_NO_HEART)
_SURELY_PPG = re.compile("ppg|pleth|bvp")
_INTERVALS = _words("rr(?:s|i|ms|data|values?)?|r-r|r r|ibis?|ppi|pp|nn|nni|inter ?-?beat", "interval")
_BEATS = _words("r? ?-?peaks?|rpeaks?|r ?-?(?:waves?|times?|locs?)|qrs|beats?|rr")
_HEART_RATE = _words(
    "hr|bpm|hf|fc|heart ?rate|pulse ?rate|чсс|пульс", "herzfreq|cardia(?:ca|que)|hartslag|心率|心拍数"
)
_HRV_MEASURE = _words(
    "r ?mssd|sdnn|sdrr|sdsd|sdann|p?nn ?[25]0|sd ?[12]|v?lf|lfhf|avnn|m(?:ean)?(?:rr|nn)|age|edad|bmi"
)
_MEAN = _words("mean|avg|average|median|sd|std|min|max|mittel\\w*|media|medio|moyen\\w*")
_SAMPLING_RATE = re.compile(
    r"\b(?:fs|f s|sr|srate|sfreq|hz|sampl\w* ?(?:rate|freq\w*))\b|(?:^| )(?:rate|freq|frequency)$"
)
_OTHER_RATE = re.compile(r"heart|pulse rate|resp\w* rate|filter|notch|line|cut")
_SOURCE = re.compile(r"(?:device|sensor|channel|lead|source|stream)(?: id| name)?")
_KIND = re.compile(r"(?:(?:data|packet|sensor|type) ?)?(?:type?|kind|tag|signal|uri)(?: id| name)?")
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
    ("resp", _words(r"resp|rsp|respira\w*|breath\w*|atmung|atem\w*|дыхание|呼吸")),
    ("temp", _words("temp|temperature?a?")),
    ("eda", _words("eda|gsr")),
    ("ecg", re.compile(r"^(?:lead|ableitung|derivation)? ?(?:i{1,3}|av[rlf]|v[1-6])(?: [mu]?v)?$")),
    ("ecg", re.compile(r"^lead\b(?!$| (?:id|no|name|number|index)$)")),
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
    named = (at for at, label in enumerate(labels) if _NAMES_NO_HEART.search(fold(label)))
    beside = (at for at, label in enumerate(labels) if role_of(label) in ("acc", "resp", "temp", "eda"))
    return {*_on_scalp(labels), *named, *beside}


def _on_scalp(labels: Sequence[str]) -> set[int]:
    sites = {at: site[1] for at, label in enumerate(labels) if (site := _SCALP_SITE.fullmatch(fold(label)))}
    return {at for at in sites if role_of(labels[at]) == "unknown"} if len(set(sites.values())) > 1 else set()


def may_be_pulse_rate(name: str) -> bool:
    """An oximeter's "Pulse" is a rate, and a pulse transducer's is a wave."""
    return "puls" in fold(name) and not _SURELY_PPG.search(fold(name))


def is_intervals(name: str) -> bool:
    return _INTERVALS.search(fold(name)) is not None and role_of(name) != "resp"


def heart_signal(name: str) -> str | None:
    """One of "ecg", "ppg" and "rr", if `name` is that of one."""
    return "rr" if is_intervals(name) else role if (role := role_of(name)) in ("ecg", "ppg") else None


def is_beats(name: str) -> bool:
    """Whether a column is named as the times of beats."""
    return _BEATS.search(fold(name)) is not None


def is_heart_rate(name: str) -> bool:
    return _HEART_RATE.search(fold(name)) is not None


def is_hrv_measure(name: str) -> bool:
    """Such as "RMSSD" or "Mean RR", or the "age" that stands beside them in a table of people."""
    return _HRV_MEASURE.search(fold(name)) is not None or (
        is_intervals(name) and bool(_MEAN.search(fold(name)))
    )


def is_sampling_rate(name: str) -> bool:
    return bool(_SAMPLING_RATE.search(fold(name))) and not _OTHER_RATE.search(fold(name))


def says_kind(label: str, labels: Sequence[str], tags: Sequence[str] = ()) -> bool:
    """Whether a column says whose or what each row is. Beside a named signal, a "type" may be a beat's."""
    named = any(map(heart_signal, labels)) or "N" in tags  # "N" labels a normal beat
    signals = any(role_of(tag) in ("ecg", "ppg", "acc") for tag in tags if len(tag) > 2)
    return signals or bool(_SOURCE.fullmatch(fold(label)) or (not named and _KIND.fullmatch(fold(label))))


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
