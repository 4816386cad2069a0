"""Blood pressure on people left out of training, beside two plain guesses.

    python -m training.pressure FOLDER
    python -m benchmarks.pressure FOLDER

The first 8 s of a person's first sitting and its cuff reading calibrate. Every 8 s of their seven other
sittings then goes through the gateway's own chain, with the model that has never seen that person.
"""

import argparse
from collections import Counter, defaultdict
from itertools import groupby
from pathlib import Path

import msgspec
import numpy as np

from datasets.pressure import WRIST_RATE_HZ, wrist_sittings
from processors.blocks import Block, Floats
from processors.events import BloodPressure
from processors.pressure.calibration import Cuff, calibrate
from processors.pressure.chain import PressureChain
from processors.pressure.model import load_model
from processors.pressure.wave import prepare


def _block(values: Floats, index: int = 0) -> Block:
    return Block("wrist", "ppg", index, 8.0 * index, WRIST_RATE_HZ, "counts", values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder: Path = parser.parse_args().folder
    people = {person: list(rows) for person, rows in groupby(wrist_sittings(), key=lambda row: row[0])}
    errors: dict[str, dict[str, list[Floats]]] = defaultdict(lambda: defaultdict(list))
    reasons: Counter[str] = Counter()
    covered = []
    for person, ((_, _, first_rows, cuff), *later) in people.items():
        others = np.mean([row[3] for name, rows in people.items() if name != person for row in rows], axis=0)
        model = load_model(folder / f"without-{person}.onnx")
        calibration = calibrate([_block(first_rows[0])], Cuff(*cuff))
        reference = prepare(calibration.windows[0])
        assert reference is not None
        for _, _, rows, truth in later:
            chain = PressureChain(model, calibration)
            for index, row in enumerate(rows):
                [event] = chain.feed(_block(row, index))
                assert isinstance(event, BloodPressure)
                reasons[event.reason or "answered"] += 1
                wave = prepare(row[-round(7 * WRIST_RATE_HZ) :])
                if event.reason or wave is None:
                    continue
                _, systolic, diastolic, *intervals = msgspec.structs.astuple(event)[:5]
                output = model.predict(wave)
                guesses = {
                    "The other people's mean": others,
                    "The network alone": output,
                    "The cuff reading plus the network's whole change": cuff
                    + output
                    - model.predict(reference),
                    "Repeating the cuff reading": np.array(cuff),
                    "Pulsegate": np.array([systolic, diastolic]),
                }
                for name, guess in guesses.items():
                    errors[name][person].append(abs(guess - truth))
                covered.append(
                    [low <= true <= high for (low, high), true in zip(intervals, truth, strict=True)]
                )

    print(f"Windows: {dict(reasons)}; answered {reasons['answered'] / reasons.total():.1%}")
    print(f"People with an answer: {len(errors['Pulsegate'])} of {len(people)}")
    print("The intervals hold the truth in {:.1%} / {:.1%}".format(*np.mean(covered, axis=0)))
    print("Mean absolute error in mmHg, systolic/diastolic: the mean over people, then each person")
    for name, by_person in errors.items():
        each = np.array([np.mean(misses, axis=0) for misses in by_person.values()])
        figures = "  ".join(f"{systolic:.1f}/{diastolic:.1f}" for systolic, diastolic in each)
        print(f"{name:50} {each[:, 0].mean():.2f}/{each[:, 1].mean():.2f}   {figures}")


if __name__ == "__main__":
    main()
