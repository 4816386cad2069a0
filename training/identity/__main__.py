"""Train the identity network: `python -m training.identity`. It needs the train extra and PULSEGATE_DATA."""

import argparse
from pathlib import Path

from processors.identity.network import WEIGHTS
from training.identity.prepare import prepare
from training.identity.train import CACHE, STEPS, Beats, export, train

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cache", type=Path, default=CACHE, help="made if missing")
parser.add_argument("--steps", type=int, default=STEPS)
parser.add_argument("--out", type=Path, default=WEIGHTS)
arguments = parser.parse_args()

if not arguments.cache.exists():
    prepare(arguments.cache)
export(train(Beats(arguments.cache), arguments.steps), arguments.out)
print(f"Wrote {arguments.out}. Now run: python -m training.identity.visits")
