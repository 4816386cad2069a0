"""The messages of Polar Recorder, as its `DataSaver` writes the sample classes of Polar's SDK."""

import json

SENSOR = "A1B2C3D4"
FRAME = 73
RATE_HZ = 130.2  # an H10's crystal is not the 130 Hz that it declares
_CLOCK_NS = 599_616_000_000_000_000  # an H10's clock starts in 2019, counted from 2000


def message(data_type, data, phone_t):
    """The topic and the payload."""
    envelope = {"phoneTimestamp": round(phone_t * 1000), "deviceId": SENSOR, "recordingName": "night"}
    payload = json.dumps(envelope | {"dataType": data_type, "data": data})
    return f"polar_recorder/{data_type}/{SENSOR}", payload.encode()


def stamp_ns(sample, rate_hz=RATE_HZ):
    return _CLOCK_NS + round(sample / rate_hz * 1e9)


def ecg_frame(mv, index, start_t, after_loss=0):
    """After lost frames the SDK spreads the stamps of the next over the whole time since the last."""
    last = (index + 1) * FRAME - 1
    data = [
        {"timeStamp": stamp_ns(last - (last - at) * (1 + after_loss)), "voltage": round(1000 * mv[at])}
        for at in range(index * FRAME, last + 1)
    ]
    return message("ECG", data, start_t + (last + 1) / RATE_HZ)


def heart_rate(phone_t, bpm=70, rrs_ms=(857,), contact=True):
    sample = {"hr": bpm, "correctedHr": 0, "ppgQuality": 0, "rrsMs": rrs_ms, "rrAvailable": True}
    return message("HR", [sample | {"contactStatus": contact, "contactStatusSupported": True}], phone_t)
