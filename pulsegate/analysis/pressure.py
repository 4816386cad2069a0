"""Turns `--calibration FILE --cuff 120/80` into a blood pressure chain for each file."""

from collections.abc import Callable
from pathlib import Path

from gateway.recordings.errors import RecordingError
from processors.blocks import Signal
from processors.chain import Chain
from processors.pressure.calibration import calibrate, parse_cuff
from processors.pressure.chain import PressureChain
from processors.pressure.errors import PoorCalibrationError, PressureError
from processors.pressure.model import load_model
from pulsegate.analysis.run import Options
from pulsegate.cli.terminal import warn
from pulsegate.errors import CommandError


def pressure_chains(
    path: str, cuff_text: str, model_path: Path | None, options: Options
) -> Callable[[], dict[Signal, Chain]]:
    """A maker of fresh `Pipeline` extras. A poor calibration signal gives events with nulls."""
    calibration = None
    try:
        cuff, model = parse_cuff(cuff_text), load_model(model_path)
        recording = options.open(path)
        if recording.signal not in ("ppg", "rgb"):
            raise RecordingError("blood pressure needs a PPG; if this is one, say --signal ppg")
        calibration = calibrate(recording.blocks(path), cuff)
    except PoorCalibrationError as error:
        warn(f"{path}: {error}")
    except PressureError as error:
        raise CommandError(str(error)) from error
    except RecordingError as error:
        raise CommandError(f"{path}: {error}") from error

    def extras() -> dict[Signal, Chain]:
        chain = PressureChain(model, calibration)
        return {"ppg": chain, "rgb": chain}

    return extras
