"""What a lossy setting gave up. Every result made with one carries this."""

import dataclasses
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True)
class Loss:
    # The share of the shots that had a rare error realization, and were given to the few drawn by pruning.
    resampled_weight: float = 0.0
    # The most weight that truncation took from the MPS of any shot.
    truncated_weight: float = 0.0
    single_precision: bool = False

    def __str__(self) -> str:
        return (
            f"Approximate: pruning resampled {self.resampled_weight:.2%} of the weight, truncation lost up to "
            f"{self.truncated_weight:.3g}" + ", and amplitudes were in single precision" * self.single_precision + "."
        )


class LossTotal:
    """Adds up the losses of several calls."""

    def __init__(self) -> None:
        self.loss: Loss | None = None
        self._shots = 0

    def add(self, loss: Loss | None, shots: int) -> None:
        if loss is None:
            return
        before, total = self.loss or Loss(), max(1, self._shots + shots)
        resampled = (before.resampled_weight * self._shots + loss.resampled_weight * shots) / total
        self.loss = Loss(resampled, max(before.truncated_weight, loss.truncated_weight), loss.single_precision)
        self._shots += shots


class ApproximateArray(np.ndarray):
    """An array with the attribute `loss`."""

    loss: Loss | None

    def __array_finalize__(self, source: Any) -> None:
        self.loss = getattr(source, "loss", None)


def marked(array: np.ndarray, loss: Loss | None) -> np.ndarray:
    if loss is None:
        return array
    result = array.view(ApproximateArray)
    result.loss = loss
    return result


def loss_of(array: np.ndarray) -> Loss | None:
    return array.loss if isinstance(array, ApproximateArray) else None
