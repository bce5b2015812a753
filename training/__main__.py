"""Train the denoiser's network on simulated images, and write its weights."""

import argparse
import io
import time
from pathlib import Path

import numpy as np
import torch

from napari_robust_diffusion._numerics.network.weights import ROLES, fingerprint

from .batches import SUBJECTS
from .fitting import Trainer
from .network import DEFAULT, FAST, Network
from .simulator.chance import Chance
from .simulator.examples import Simulator

_WARM_UP_STEPS = 100
_LAST_PACE = 0.01
_FIRST_HINT, _LAST_HINT = 0.15, 0.03
_SECONDS_PER_CHECKPOINT = 120


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("subject", choices=SUBJECTS, help="each has a network of its own")
    parser.add_argument("folder", type=Path, help="for the checkpoint, from which a run resumes")
    parser.add_argument("--fast", action="store_true", help="the small network of fast=True")
    parser.add_argument("--minutes", type=float, default=100, help="of training, in all")
    parser.add_argument("--rate", type=float, default=0.002, help="the highest learning rate")
    parser.add_argument("--start", type=Path, help="released weights to go on from")
    parser.add_argument("--float32", action="store_true", help="for processors without bfloat16")
    return parser.parse_args()


def export(network: Network, folder: Path) -> Path:
    """Write the weights in half precision. The file is named by its hash."""
    file = io.BytesIO()
    np.savez(file, **{k: v.contiguous().half().numpy() for k, v in network.state_dict().items()})
    path = folder / f"{fingerprint(file.getvalue())}.npz"
    path.write_bytes(file.getvalue())
    return path


def main() -> None:
    options = _arguments()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    network = Network(FAST if options.fast else DEFAULT)
    options.folder.mkdir(parents=True, exist_ok=True)
    checkpoint, steps, seconds = options.folder / "checkpoint.pt", 0, 0.0
    if checkpoint.exists():
        saved = torch.load(checkpoint)
        network.load_state_dict(network.state_dict() | saved["network"])
        steps, seconds = saved["steps"], saved["seconds"]
    elif options.start:
        with np.load(options.start) as arrays:
            released = {name: torch.tensor(arrays[name]) for name in arrays}
        lacking = len(ROLES) - released["roles.weight"].shape[1]
        released["roles.weight"] = torch.nn.functional.pad(released["roles.weight"], (0, lacking))
        network.load_state_dict(network.state_dict() | released)  # the oldest lack some
    trainer = Trainer(network, options.rate, torch.float32 if options.float32 else torch.bfloat16)
    draw_batch = SUBJECTS[options.subject]

    simulator, chance = Simulator(seed=2 * steps), Chance(seed=2 * steps + 1)
    first_step, began = steps, time.monotonic() - seconds
    while seconds < 60 * options.minutes:
        gains, until = [], min(seconds + _SECONDS_PER_CHECKPOINT, 60 * options.minutes)
        while (seconds := time.monotonic() - began) < until:
            steps += 1
            left = 1 - seconds / (60 * options.minutes)
            pace = min((steps - first_step) / _WARM_UP_STEPS, _LAST_PACE + left, 1)
            hint = _LAST_HINT + (_FIRST_HINT - _LAST_HINT) * left**2
            gains += trainer.step(draw_batch(simulator, chance), pace, hint)
        state = {
            "network": trainer.average.state_dict(),
            "steps": steps,
            "seconds": seconds,
        }
        torch.save(state, checkpoint.with_suffix(".partial"))
        checkpoint.with_suffix(".partial").replace(checkpoint)
        print(f"{seconds / 60:5.1f} min, step {steps}: {np.mean(gains):.2f} dB gained", flush=True)
    print(f"Wrote {export(trainer.average, options.folder)}")


if __name__ == "__main__":
    main()
