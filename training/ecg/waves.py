"""Trains the network that bounds P, QRS and T: `python -m training.ecg.waves`.

It learns from the cardiologists' marks on leads I and II of LUDB (Kalyakulina et al., PhysioNet). It writes
the shipped weights, and for the benchmarks one set for each fold of people left out.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

from datasets.ecg import FOLDS, ludb, ludb_bounds_s, models_without
from processors.blocks import Floats
from processors.ecg import waves
from processors.ecg.grid import RATE_HZ
from processors.ecg.network import MODELS
from training.ecg.corpus import low_passed
from training.ecg.stack import TrainableStack

STEPS = 500

_BATCH = 32
_FILTERS = 21
_WIDE_LAGS_S = np.arange(-200, 275) / 250
_QRS_S = 0.06


@dataclass(frozen=True)
class Person:
    fold: int
    rr_s: float
    shapes: Floats  # the mean beat of each lead
    bounds_s: Floats  # for leads I and II


def load_people() -> list[Person]:
    people = []
    for record in ludb():
        leads = low_passed(record.leads, record.rate_hz, RATE_HZ).T
        shapes = np.array([waves.mean_beat(lead, record.beats_s, _WIDE_LAGS_S)[0] for lead in leads])
        bounds = np.array([ludb_bounds_s(record.name, lead, record.beats_s) for lead in ("i", "ii")])
        people.append(Person(record.fold, float(np.median(np.diff(record.beats_s))), shapes, bounds))
    return people


def example(person: Person, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """The inputs and bounds of a mix of leads, at another heart rate, with other wave heights and noise."""
    main = rng.integers(2)
    shape, bounds = person.shapes[main], person.bounds_s[main]
    if rng.random() < 0.5:
        share = rng.random()
        shape = (1 - share) * shape + share * person.shapes[rng.integers(len(person.shapes))]
        bounds = np.where(np.isfinite(person.bounds_s).all(axis=0), person.bounds_s.mean(axis=0), bounds)
    qrs, rest = rng.uniform(0.85, 1.15), rng.uniform(0.55 if rng.random() < 0.3 else 0.85, 1.15)
    own = np.array([-2, -_QRS_S, _QRS_S, 2])
    warped = np.array([-rest, 0, 0, rest]) * (2 - _QRS_S) + qrs * own.clip(-_QRS_S, _QRS_S)
    warped += rng.normal(0, 0.012)
    lags = waves.LAGS_S
    shape = np.interp(np.interp(lags, warped, own), _WIDE_LAGS_S, shape)
    shape -= np.interp(-0.07, lags, shape)
    shape *= np.interp(lags, (-0.1, -0.04, 0.05, 0.15), np.exp(rng.normal(0, 0.35, 4) * (1, 0, 0, 1)))
    noise = np.convolve(rng.normal(size=len(lags)), (1, 2, 1), "same") * rng.exponential(0.002)
    wander = rng.normal(0, 0.05) * np.sin(rng.uniform(1, 5) * lags + rng.uniform(0, 6))
    return *waves.inputs(shape + np.ptp(shape) * (noise + wander), person.rr_s * rest), np.interp(
        bounds, own, warped
    )


def train(people: list[Person], without_fold: int | None, path: Path) -> None:
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    kept = [person for person in people if person.fold != without_fold]
    stack = TrainableStack((waves.WINDOW, _FILTERS), _FILTERS + 3, waves.LAYERS, width=24, outputs=7)
    frame_lags = torch.tensor(waves.FRAME_LAGS_S, dtype=torch.float32)[:, None]

    def loss_of_batch() -> torch.Tensor:
        batch = [example(kept[i], rng) for i in rng.integers(len(kept), size=_BATCH)]
        windows, places, bounds = (torch.tensor(np.array(each)).float() for each in zip(*batch, strict=True))
        features = torch.cat(((windows @ stack.bank).abs().log1p(), places), dim=2)
        outputs = stack(functional.pad(features, (0, 0, 0, waves.LAG_FRAMES)))[:, waves.LAG_FRAMES :]
        marked = bounds.isfinite()
        wanted = (-0.5 * ((frame_lags - bounds.nan_to_num()[:, None]) / 0.011) ** 2).softmax(dim=1)
        placing = -(wanted * outputs[..., :6].log_softmax(dim=1)).sum(dim=1)[marked].mean()
        has_p = functional.binary_cross_entropy_with_logits(outputs[..., 6].mean(dim=1), marked[:, 0].float())
        return placing + 0.3 * has_p

    stack.fit(loss_of_batch, STEPS)
    stack.save(path)


def main() -> None:
    people = load_people()
    for fold in range(FOLDS):
        train(people, fold, models_without(fold) / waves.WAVE_WEIGHTS)
    train(people, None, MODELS / waves.WAVE_WEIGHTS)


if __name__ == "__main__":
    main()
