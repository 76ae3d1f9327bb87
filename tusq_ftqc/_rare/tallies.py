"""What a tally costs, and so how many shots a given time allows."""

import dataclasses
import math
from collections.abc import Callable

from tusq_ftqc._rare import tuning
from tusq_ftqc._run.settings import MOST_SHOTS_A_CALL


@dataclasses.dataclass(frozen=True)
class TallyCost:
    shots: int
    nominal_seconds: float
    # By the stage that kept the fewest.
    kept: float
    power: float = tuning.USUAL_POWER

    @classmethod
    def measure(cls, tally: Callable[[int], tuple[float, float]], aim_seconds: float) -> "TallyCost":
        """`tally` gives the nominal seconds of that many shots, and those kept."""
        shots = 1000
        while True:
            cost = cls(shots, *tally(shots))
            enough = cost.nominal_seconds > aim_seconds / 2 and cost.kept >= tuning.LEAST_KEPT
            if enough or shots == MOST_SHOTS_A_CALL or cost.nominal_seconds > 30 * aim_seconds:
                return cost
            shots = min(max(cost.shots_in(aim_seconds), 3 * shots), 10**4 * shots, MOST_SHOTS_A_CALL)

    def shots_in(self, seconds: float) -> int:
        growth = max(1.0, seconds / max(self.nominal_seconds, 1e-9)) ** (1 / self.power)
        return int(min(self.shots * growth, MOST_SHOTS_A_CALL))

    def updated(self, shots: int, nominal_seconds: float, kept: float) -> "TallyCost":
        power = self.power
        if shots > 3 * self.shots:
            growth = max(1.0, nominal_seconds / max(self.nominal_seconds, 1e-9))
            power = min(1.0, max(tuning.LEAST_POWER, 0.05 + math.log(growth, shots / self.shots)))
        return TallyCost(shots, nominal_seconds, kept, power)
