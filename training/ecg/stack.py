"""The network of `processors.ecg.network` in PyTorch: the same sums, over whole examples, with gradients."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional


class TrainableStack:
    """`layers` gives the dilation of each, and whether it is centered."""

    def __init__(
        self, bank: tuple[int, int], inputs: int, layers: Sequence[tuple[int, bool]], width: int, outputs: int
    ) -> None:
        self._layers = layers
        self._bank = _weights(*bank, gain=1.5)
        self._embed = _weights(inputs, width - 1)
        self._expand = [_weights(3 * width, 2 * width) for _ in layers]
        self._project = [_weights(2 * width, width - 1, gain=0.2) for _ in layers]
        self._head = _weights(width, outputs, gain=0.1)

    @property
    def bank(self) -> torch.Tensor:
        return self._bank - self._bank.mean(dim=0)

    def __call__(self, features: torch.Tensor) -> torch.Tensor:
        hidden = functional.pad(features @ self._embed, (1, 0), value=1.0)
        frames = hidden.shape[1]
        for (step, centered), expand, project in zip(self._layers, self._expand, self._project, strict=True):
            padded = functional.pad(hidden, (0, 0, 2 * step, 0))
            taps = padded[:, :frames], padded[:, step : step + frames], hidden
            change = torch.relu(torch.cat(taps, dim=2) @ expand) @ functional.pad(project, (1, 0))
            hidden = (taps[1] if centered else hidden) + change
        return hidden @ self._head

    def fit(self, loss_of_batch: Callable[[], torch.Tensor], steps: int, pace: float = 1.0) -> None:
        inner, outer = [*self._expand, *self._project], [self._bank, self._embed, self._head]
        optimizers = (
            torch.optim.Muon(inner, lr=0.012 * pace, weight_decay=0.03),
            torch.optim.AdamW(outer, lr=0.008 * pace, weight_decay=0.01),
        )
        schedules = [
            torch.optim.lr_scheduler.LambdaLR(each, lambda i: min((i + 1) / 30, 1, 1.4 * (1 - i / steps)))
            for each in optimizers
        ]
        recent = 0.0
        for step in range(1, steps + 1):
            loss = loss_of_batch()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(inner + outer, 1.0)
            for optimizer, schedule in zip(optimizers, schedules, strict=True):
                optimizer.step()
                optimizer.zero_grad()
                schedule.step()
            recent += loss.item()
            if step % 250 == 0:
                print(f"step {step}: loss {recent / 250:.4f}", flush=True)
                recent = 0.0

    @contextmanager
    def keeping(self, share: float) -> Iterator[None]:
        """Afterwards, moves the weights this share of the way back. The mean of two networks errs less."""
        weights = [self._bank, self._embed, self._head, *self._expand, *self._project]
        before = [each.detach().clone() for each in weights]
        yield
        for each, old in zip(weights, before, strict=True):
            each.data.lerp_(old, share)

    def load(self, path: Path) -> None:
        with np.load(path) as stored:
            pairs = [(self._bank, stored["bank"]), (self._head, stored["head"])]
            pairs.append((self._embed, stored["embed"][:, 1:]))
            for i, (expand, project) in enumerate(zip(self._expand, self._project, strict=True)):
                pairs += (expand, stored[f"expand{i}"]), (project, stored[f"project{i}"][:, 1:])
        for weights, array in pairs:
            weights.data.copy_(torch.tensor(array))

    def save(self, path: Path) -> None:
        embed = functional.pad(self._embed, (1, 0)).detach()
        embed[-1, 0] = 1
        halves = {"embed": embed, "head": self._head}
        for i, (expand, project) in enumerate(zip(self._expand, self._project, strict=True)):
            halves |= {f"expand{i}": expand, f"project{i}": functional.pad(project, (1, 0))}
        arrays = {name: tensor.detach().half().numpy() for name, tensor in halves.items()}
        path.parent.mkdir(exist_ok=True)
        np.savez_compressed(path, layers=np.array(self._layers), bank=self.bank.detach().numpy(), **arrays)


def _weights(rows: int, columns: int, gain: float = 1.0) -> torch.Tensor:
    return (torch.randn(rows, columns) * gain / rows**0.5).requires_grad_()
