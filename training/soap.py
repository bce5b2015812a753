"""SOAP (Vyas et al.): Adam in the eigenbasis of each layer's gradient covariance.

In NumPy, whose small products are several times as fast as PyTorch's on AMD processors.
"""

import numpy as np
import torch

_MOMENTUM, _MEMORY = 0.95, 0.99
_STEPS_PER_COVARIANCE, _STEPS_PER_BASIS = 3, 30


def _as_cube(tensor: torch.Tensor) -> np.ndarray:
    """A view as (outputs, taps, inputs); convolutions have their channels last in memory."""
    if tensor.ndim == 4:
        tensor = tensor.permute(0, 2, 3, 1)
    return tensor.detach().reshape(len(tensor), -1, tensor.shape[-1]).numpy()


def _rotated(cube: np.ndarray, bases: list[np.ndarray]) -> np.ndarray:
    first, middle, last = bases
    result = (first.T @ cube.reshape(len(cube), -1)).reshape(-1, len(last)) @ last
    return middle.T @ result.reshape(cube.shape)


class Soap(torch.optim.Optimizer):
    def __init__(self, weights: list, lr: float, weight_decay: float) -> None:
        super().__init__(weights, {"lr": lr, "weight_decay": weight_decay})

    def step(self) -> None:
        (group,) = self.param_groups
        for weight in group["params"]:
            if weight.grad is None:  # a stem that this batch had no use for
                continue
            cube = _as_cube(weight)
            update = self._update(self.state[weight], _as_cube(weight.grad))
            cube *= 1 - group["lr"] * group["weight_decay"]
            cube -= group["lr"] * update

    def _update(self, state: dict, gradient: np.ndarray) -> np.ndarray:
        if not state:
            state["steps"] = 0
            state["velocity"], state["power"] = np.zeros((2, *gradient.shape), np.float32)
            state["covariances"] = [np.zeros((n, n), np.float32) for n in gradient.shape]
            state["bases"] = [np.eye(n, dtype=np.float32) for n in gradient.shape]
        state["steps"] += 1
        steps, velocity, power = state["steps"], state["velocity"], state["power"]
        velocity += (1 - _MOMENTUM) * (gradient - velocity)
        power += (1 - _MEMORY) * (np.square(_rotated(gradient, state["bases"])) - power)
        direction = _rotated(velocity, state["bases"]) / (np.sqrt(power) + 1e-12)
        direction *= (1 - _MEMORY**steps) ** 0.5 / (1 - _MOMENTUM**steps)
        update = _rotated(direction, [basis.T for basis in state["bases"]])

        if steps % _STEPS_PER_COVARIANCE != 1:
            return update
        for axis, covariance in enumerate(state["covariances"]):
            rows = np.moveaxis(gradient, axis, 0).reshape(len(covariance), -1)
            covariance += (1 - _MEMORY**_STEPS_PER_COVARIANCE) * (rows @ rows.T - covariance)
            if steps % _STEPS_PER_BASIS == 1:
                basis = np.linalg.eigh(covariance)[1]
                overlap = np.square(basis.T @ state["bases"][axis])
                power[...] = np.moveaxis(np.tensordot(overlap, power, (1, axis)), 0, axis)
                state["bases"][axis] = basis
        return update
