"""Writes processors/signal_kind.npz: `python -m training.signal_kind`. It takes about five minutes."""

from typing import Any

import numpy as np
import torch
from torch import nn

from processors.blocks import Floats
from processors.signal_kind import STRIDES, WEIGHTS
from training.signal_kind.examples import KINDS, examples

EXAMPLES = 60_000
_EPOCHS = 8
_BATCH = 128
_WIDTHS = (2, 12, 16, 24, 24, 32, 32)
_HIDDEN = 48


def train(waves: Floats, summaries: Floats, labels: Floats) -> dict[str, Any]:
    torch.manual_seed(0)
    stages = []
    for layer, stride in enumerate(STRIDES):
        size = 5 if layer else 9
        conv = nn.Conv1d(_WIDTHS[layer], _WIDTHS[layer + 1], size, stride, size // 2, bias=False)
        stages.append(nn.Sequential(conv, nn.BatchNorm1d(_WIDTHS[layer + 1]), nn.ReLU()))
    body = nn.Sequential(*stages)
    hidden, out = nn.Linear(2 * _WIDTHS[-1] + summaries.shape[1], _HIDDEN), nn.Linear(_HIDDEN, len(KINDS))
    optimizer = torch.optim.AdamW(nn.ModuleList([body, hidden, out]).parameters(), weight_decay=0.05)
    steps = len(labels) // _BATCH
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 8e-3, total_steps=_EPOCHS * steps)
    x, extra, y = map(torch.from_numpy, (waves, summaries, labels))
    for epoch in range(_EPOCHS):
        total = 0.0
        for batch in torch.randperm(len(y))[: steps * _BATCH].view(steps, _BATCH):
            found = body(x[batch] * (torch.randint(2, (_BATCH, 1, 1)) * 2 - 1))
            pooled = torch.cat([found.mean(2), (found.var(2, correction=0) + 1e-8).sqrt(), extra[batch]], 1)
            loss = nn.functional.cross_entropy(out(hidden(pooled).relu()), y[batch])
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
            total += loss.item()
        print(f"Epoch {epoch + 1}: loss {total / steps:.3f}", flush=True)
    weights = {"hidden": hidden.weight, "hidden_bias": hidden.bias, "out": out.weight, "out_bias": out.bias}
    for layer, (conv, norm, _) in enumerate(stages):
        gain = norm.weight / (norm.running_var + norm.eps).sqrt()
        weights[f"kernel_{layer}"] = conv.weight * gain[:, None, None]
        weights[f"bias_{layer}"] = norm.bias - norm.running_mean * gain
    return {name: value.detach().numpy().astype(np.float16) for name, value in weights.items()}


if __name__ == "__main__":
    np.savez_compressed(WEIGHTS, **train(*examples(EXAMPLES, np.random.default_rng(0))))
