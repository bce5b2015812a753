"""One step of training."""

import copy
from collections.abc import Sequence

import numpy as np
import torch

from napari_robust_diffusion._numerics.network.passes import ACROSS

from .batches import Prepared, inputs
from .diffusion import diffuse, schedule
from .network import Network
from .soap import Soap

# Errors below this share of the noise count for little, so that easy patches do not rule the loss.
ERROR_FLOOR = 0.015
_LEAST_FLOOR = 0.003
_LONGEST_GRADIENT = 2.0  # of a batch, in running means
_WEIGHT_DECAY = 0.03
_HARDEST_PULL = 4.0  # of one example, in medians
_COLOUR_WEIGHT = 1.6  # against a grey patch
_AVERAGED_STEPS = 400  # the weights of single steps swing by tenths of a dB
_AVERAGED_SHARE = 0.1  # of a short run's steps


class Trainer:
    def __init__(self, network: Network, rate: float, dtype: torch.dtype) -> None:
        self.network = network.to(memory_format=torch.channels_last)
        self.average = copy.deepcopy(self.network).requires_grad_(False)
        self._dtype = dtype
        in_plane = network.in_plane.tolist()
        self._passes = {False: schedule(in_plane), True: schedule([*in_plane, *ACROSS])}
        self._steps = 0
        matrices = [p for p in network.parameters() if p.ndim > 1]
        vectors = [p for p in network.parameters() if p.ndim == 1]
        self.optimisers = [
            Soap(matrices, rate, _WEIGHT_DECAY),
            torch.optim.Adam(vectors, rate, betas=(0.9, 0.99), fused=True),
        ]
        self._usual_gradient, self._usual_pull = 1.0, 0.1

    def step(self, batch: Sequence[Prepared], pace: float, hint: float) -> list[float]:
        """Learn at `pace` times the full rate. Returns each example's gain in dB."""
        network = self.network
        with torch.autocast("cpu", self._dtype, enabled=self._dtype != torch.float32):
            head = network(*inputs(batch, network.square, self._dtype))
        following = network.following.detach().numpy()
        stopping = network.log_stopping.detach().exp().numpy()
        by_head, by_passes = np.zeros(head.shape, np.float32), np.zeros((2, len(following)))
        first, gains = 0, []
        for each in batch:
            noisy, clean, known = each.planes[:3]
            noise = np.square((noisy - clean) * known).sum() / max(known.sum(), 1)
            floor, by_own = ERROR_FLOOR * noise + _LEAST_FLOOR, np.zeros_like(by_passes)
            _, error = diffuse(
                head.detach().numpy(),
                first,
                each.planes,
                self._passes[each.is_stack],
                following,
                stopping,
                floor,
                hint,
                by_head,
                by_own,
            )
            own = by_head[:, first : first + len(noisy)]
            weight = self._weight(each, own)
            if weight != 1:
                own *= weight
            by_passes += weight * by_own
            gains.append(10 * np.log10((noise + floor) / (error + floor)))
            first += len(noisy)
        head.backward(torch.from_numpy(by_head))
        network.following.grad, network.log_stopping.grad = torch.from_numpy(np.float32(by_passes))
        length = torch.nn.utils.clip_grad_norm_(
            network.parameters(), _LONGEST_GRADIENT * self._usual_gradient
        )
        if length.isfinite():
            self._usual_gradient += 0.02 * (
                min(float(length), 3 * self._usual_gradient) - self._usual_gradient
            )
            for optimiser in self.optimisers:
                optimiser.param_groups[0]["lr"] = pace * optimiser.defaults["lr"]
                optimiser.step()
        network.zero_grad()
        self._steps += 1
        averaged = min(1 + _AVERAGED_SHARE * self._steps, _AVERAGED_STEPS)
        for mean, weight in zip(self.average.parameters(), network.parameters(), strict=True):
            mean.lerp_(weight.detach(), 1 / averaged)
        return gains

    def _weight(self, example: Prepared, gradient: np.ndarray) -> float:
        """No example, however odd, pulls much harder than the usual one."""
        planes = len(example.own)
        pull = float(np.sqrt(planes * np.einsum("kpyx,kpyx->", gradient, gradient)))
        self._usual_pull *= 1.002 if pull > self._usual_pull else 0.998  # a running median
        weight = _COLOUR_WEIGHT if planes > 1 and not example.is_stack else 1
        return weight * min(1, _HARDEST_PULL * self._usual_pull / (pull + 1e-20))
