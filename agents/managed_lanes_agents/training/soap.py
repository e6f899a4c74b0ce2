"""SOAP (Vyas and others, 2024): Adam, in the eigenvectors of each layer's gradients.

The columns of a sign's row are much alike, and the tolls depend on their small differences. Adam
alone is slow to learn those.
"""

from collections.abc import Iterable
from typing import Any

import torch

_MOMENTUM, _MEMORY = 0.9, 0.99
_STEPS_A_BASIS = 20


class Soap(torch.optim.Optimizer):
    """For matrices and vectors. Set each group's `lr` before a step."""

    def __init__(self, parameters: Iterable[torch.Tensor], weight_decay: float) -> None:
        super().__init__(parameters, {"lr": 0.0, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weights in (each for each in group["params"] if each.grad is not None):
                gradient = weights.grad.reshape(-1, weights.shape[-1])
                direction = _direction(gradient, self.state[weights])
                weights.mul_(1 - group["lr"] * group["weight_decay"])
                weights.sub_(direction.view_as(weights), alpha=group["lr"])


def _direction(gradient: torch.Tensor, state: dict[str, torch.Tensor]) -> torch.Tensor:
    squares = {"left": gradient @ gradient.T, "right": gradient.T @ gradient}
    if not state:
        state.update(step=torch.zeros(()), mean=gradient * 0, variance=gradient * 0)
        for side, square in squares.items():
            state[side], state[f"{side}_basis"] = square * 0, torch.eye(len(square))
    for side, square in squares.items():
        state[side].lerp_(square, 1 - _MEMORY)
    steps = int(state["step"].add_(1))
    if steps % _STEPS_A_BASIS == 0:
        for axis, side in enumerate(squares):
            basis = torch.linalg.eigh(state[side].double())[1].float()
            # Each new direction takes the variance of the old ones that it is made of.
            overlap = (basis.T @ state[f"{side}_basis"]).square()
            variance = state["variance"]
            state["variance"] = variance @ overlap.T if axis else overlap @ variance
            state[f"{side}_basis"] = basis.contiguous()
    left, right = state["left_basis"], state["right_basis"]
    state["mean"].lerp_(gradient, 1 - _MOMENTUM)
    state["variance"].lerp_((left.T @ gradient @ right).square(), 1 - _MEMORY)
    mean = left.T @ state["mean"] @ right / (1 - _MOMENTUM**steps)
    deviation = (state["variance"] / (1 - _MEMORY**steps)).sqrt()
    return left @ (mean / (deviation + 1e-8)) @ right.T
