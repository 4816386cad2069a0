"""Trains the shipped blood pressure model, and the models that `benchmarks.pressure` scores.

    python -m training.pressure FOLDER

People are dealt into four folds. FOLDER gets, for each person with cuff readings, a model whose weights and
card come from the other folds. Weights already in FOLDER are used again, so a run can be resumed.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from datasets import pressure as data
from processors.pressure.model import PressureModel
from processors.pressure.wave import Wave
from training.pressure import network
from training.pressure.card import make_card, with_card

_SHIPPED = Path(__file__).parents[2] / "processors" / "pressure" / "pressure.onnx"
_FOLDS = 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder: Path = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    windows = data.load()
    folds = np.unique(windows.person, return_inverse=True)[1] % _FOLDS

    def trained(name: str, use: NDArray[np.bool_]) -> bytes:
        if not (path := folder / f"{name}.weights").exists():
            print(f"Training {name} on {use.sum()} windows", flush=True)
            path.write_bytes(network.export(network.fit(windows, use)))
        return path.read_bytes()

    models = [trained(f"without-fold-{fold}", folds != fold) for fold in range(_FOLDS)]
    runners = [PressureModel(model, "A fold's model") for model in models]
    waves = map(Wave, windows.values, windows.bpm, windows.beat)
    outputs = np.array([runners[fold].predict(wave) for fold, wave in zip(folds, waves, strict=True)])
    for fold, model in enumerate(models):
        card = make_card(windows, outputs, folds != fold)
        print(f"Without fold {fold}: gain {card.gain}, 95% of errors within {card.error_95} mmHg")
        for person in np.unique(windows.person[(folds == fold) & windows.of("wrist")]):
            (folder / f"without-{Path(person).name}.onnx").write_bytes(with_card(model, card))

    everyone = np.ones(len(folds), dtype=bool)
    card = make_card(windows, outputs, everyone)
    _SHIPPED.write_bytes(with_card(trained("all", everyone), card))
    print(f"Wrote {_SHIPPED}: gain {card.gain}, 95% of errors within {card.error_95} mmHg")


if __name__ == "__main__":
    main()
