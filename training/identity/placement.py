"""Train the second network: `python -m training.identity.placement`. It needs the train extra.

Its two sittings of a person differ in where the electrodes are, which is made from 12-lead records. Each part
of a batch shares one kind of lead and one device, so people must be told apart on the same sensor.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from scipy.signal import butter, sosfreqz
from torch import Tensor, nn

from datasets.folder import data_folder
from processors.identity.cleaning import clean
from processors.identity.heartbeat import TIMES_S
from processors.identity.network import PLACEMENT_WEIGHTS
from training.identity import augment, train
from training.identity.augment import chance, height_1, normal, uniform
from training.identity.leads import CACHE, Hearts

STEPS = 1500

_PEOPLE, _SENSORS = 384, 8  # in a batch
_TEMPERATURE = 0.1
_EXERCISE_SHARE = 0.4
_TIMES = torch.tensor(TIMES_S, dtype=torch.float32)
_WIDE_S = (torch.arange(384) - 192) / 250  # room for a beat's neighbors, and for a filter to ring

_random = np.random.default_rng(0)


def device_response() -> Tensor:
    """The response of a causal high-pass and, in most, of a low-pass with its delay taken out."""
    hz = np.fft.rfftfreq(len(_WIDE_S), 1 / 250)
    corner_hz = 0.1 * 12 ** _random.random() if _random.random() < 0.8 else _random.uniform(1.2, 6)
    high_pass = butter(int(_random.integers(1, 3)), corner_hz, "highpass", fs=250, output="sos")
    response = sosfreqz(high_pass, hz, fs=250)[1]
    if _random.random() < 0.7:
        low_pass = butter(int(_random.integers(2, 7)), _random.uniform(22, 55), fs=250, output="sos")
        delayed = sosfreqz(low_pass, hz, fs=250)[1]
        response = response * delayed * np.exp(-1j * np.angle(delayed[5]) * hz / hz[5])
    return torch.tensor(response).cfloat()


def _by_sensor(rows: Tensor) -> Tensor:
    return rows.repeat_interleave(_PEOPLE // _SENSORS, 0)


class Sittings:
    def __init__(self, hearts: Hearts) -> None:
        self._rr_s = torch.tensor(hearts.rr_s).float()[:, None]
        flat = torch.tensor(hearts.shapes).reshape(-1, len(TIMES_S))
        self._leads = augment.isolate(flat, self._rr_s.repeat_interleave(8, 0)).reshape(hearts.shapes.shape)
        # Most records are of patients. Those with a sharp QRS and an upright T are drawn four times as often.
        strap = height_1(self._leads[:, 5] - 0.7 * self._leads[:, 2])
        sharpness, t_wave = strap.diff().abs().amax(1), strap[:, np.abs(TIMES_S - 0.24) < 0.08].mean(1)
        self._weights = 1.0 + 3 * ((sharpness > sharpness.median()) & (t_wave > 0.04))
        with np.load(data_folder("nstdb") / "noise.npz") as noises:
            cleaned = [clean(noises[kind][:200_000, 0].astype(np.float64), 360)[::2] for kind in ("em", "ma")]
        self._noise = torch.tensor(np.concatenate([each / each.std() for each in cleaned])).float()
        self._devices = torch.stack([device_response() for _ in range(300)])

    def pairs(self) -> Tensor:
        """A sitting of each person of a batch, and then another of each."""
        chosen, count = torch.multinomial(self._weights, _PEOPLE), 2 * _PEOPLE
        shapes = torch.cat(augment.new_people(*self._placings(self._leads[chosen])))
        effort = chance(count, _EXERCISE_SHARE) * uniform(count, 0.2, 1)
        rest_rr_s = (self._rr_s[chosen].repeat(2, 1) * normal(count, 0.12).exp()).clamp(0.45, 1.4)
        rr_s, far = rest_rr_s ** (1 - effort) * 0.36**effort, uniform(count, 0.4, 1.6) + effort
        shapes = shapes * augment.wave_gains(far, effort)
        # After exercise R shrinks, S deepens, and T comes earlier than the heart rate predicts.
        shapes = shapes * (
            1 - effort * uniform(count, 0, 0.5) * torch.tanh(8 * shapes) * (_TIMES.abs() < 0.06)
        )
        before, after = augment.shrinkage(rr_s)
        before, qrs = normal(count, 0.045 * far).exp() / before, normal(count, 0.02).exp()
        after = (normal(count, 0.03 * far) + effort * uniform(count, 0, 0.14)).exp() / after
        beats = sum(
            augment.sample(shapes, augment.stretch(_WIDE_S + n * rr_s, before, qrs, after))
            for n in (-1, 0, 1)
        )
        devices = _by_sensor(self._devices[torch.randint(len(self._devices), (_SENSORS,))]).repeat(2, 1)
        beats = height_1(torch.fft.irfft(torch.fft.rfft(beats) * devices)[:, 92:342])
        beats = beats * (1 - 2 * chance(_PEOPLE, 0.5)).repeat(2, 1)
        noise = self._noise[torch.randint(len(self._noise) - 250, (count, 1)) + torch.arange(250)]
        beats = beats + 0.0045 * normal(count, 0.9).exp() * noise
        return augment.finished(augment.sample(beats, augment.reading_times(beats, rr_s)))

    def placed(self) -> Tensor:
        """An isolated beat of each person of a batch."""
        return self._placings(self._leads[torch.multinomial(self._weights, _PEOPLE)])[0]

    def _placings(self, leads: Tensor) -> tuple[Tensor, Tensor]:
        """As `Hearts.chest` and `Hearts.limb` make them, with the electrodes moved a little each time."""
        on_chest = _by_sensor(chance(_SENSORS, 0.6)) > 0
        place = _by_sensor(uniform(_SENSORS, 1.8, 4.2)) + normal(_PEOPLE, 0.5)
        v1_share = _by_sensor(uniform(_SENSORS, 0.4, 1) * chance(_SENSORS, 0.8))
        lower = _by_sensor(normal(_SENSORS, 0.4))
        angle = _by_sensor(uniform(_SENSORS, 0, 1.3) * chance(_SENSORS, 0.6)) + normal(_PEOPLE, 0.25)
        far, downward = uniform(_PEOPLE, 0.36, 1.92), (2 * leads[:, 1] - leads[:, 0]) / 3**0.5

        def placing() -> Tensor:
            moved = (place + normal(_PEOPLE, 0.33 * far)).clamp(0, 5)
            chest = ((1 - (moved - torch.arange(6)).abs()).clamp(min=0)[:, :, None] * leads[:, 2:]).sum(1)
            chest = chest - (v1_share + normal(_PEOPLE, 0.12 * far)) * leads[:, 2]
            chest = chest + (lower + normal(_PEOPLE, 0.22 * far)) * downward
            turned = angle + normal(_PEOPLE, 0.12 * far)
            return height_1(
                torch.where(on_chest, chest, leads[:, 0] * turned.cos() + downward * turned.sin())
            )

        return placing(), placing()


def fit(sittings: Sittings, steps: int) -> nn.Module:
    """Making a batch costs more than learning from it, so every other step takes an earlier one."""
    torch.manual_seed(0)
    model, batches = train.dense(), []
    optimizer = torch.optim.AdamW(model.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 5e-3, total_steps=steps, pct_start=0.1)
    for step in range(steps):
        if is_fresh := step % 2 == 0 or step < 20:
            batches.append(sittings.pairs())
        batch = batches[-1 if is_fresh else _random.integers(len(batches))]
        loss = train.contrast(model(batch), _TEMPERATURE)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
        if step % 500 == 0:
            print(f"step {step} of {steps}: loss {loss.item():.3f}", flush=True)
    return model.eval()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, default=CACHE, help="made if missing")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--out", type=Path, default=PLACEMENT_WEIGHTS)
    arguments = parser.parse_args()
    train.export(fit(Sittings(Hearts.load(arguments.cache)), arguments.steps), arguments.out)
    print(f"Wrote {arguments.out}. Now run: python -m training.identity.visits")
