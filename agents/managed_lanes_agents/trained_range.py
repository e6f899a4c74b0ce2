"""The range of roads that an agent for any corridor has met, and the roads that lie outside it."""

from collections.abc import Sequence

import numpy as np

from managed_lanes_agents.weights import RANGE, Tensors
from managed_lanes_env.multi_agent import fixed_sign_facts
from managed_lanes_env.seam import BaseScenario
from managed_lanes_env.utils.warning import warn

_FAR = 1.5  # times the highest value, or the lowest over this
_NAMED_FACTS = 3


def widened(tensors: Tensors, roads: Sequence[BaseScenario]) -> Tensors:
    """The tensors, with a range that also covers these roads."""
    values = np.hstack([[*fixed_sign_facts(road).values()] for road in roads])
    if RANGE in tensors:
        values = np.hstack([values, tensors[RANGE].T])
    return tensors | {RANGE: np.array([values.min(axis=1), values.max(axis=1)], np.float32)}


def warn_if_outside(name: str, tensors: Tensors, roads: Sequence[BaseScenario]) -> None:
    """Warn of the first road that lies far outside the agent's range."""
    for road in roads:
        facts = zip(fixed_sign_facts(road).items(), *tensors[RANGE].tolist(), strict=True)
        unusual = [
            f"{fact} is {far[0]:.3g}, and was {low:.3g} to {high:.3g} in training"
            for (fact, values), low, high in facts
            if len(far := values[(values < low / _FAR) | (values > high * _FAR)])
            and (fact != "price_lock_minutes" or len(values) > 1)  # one sign needs no lock
        ]
        if unusual:
            warn(
                f"{road.name!r} lies far outside the roads that {name} was trained on: "
                f"{'; '.join(unusual[:_NAMED_FACTS])}. Compare the agent with a tuned policy, or "
                f"fine-tune it with managed-lanes train --start-from {name}"
            )
            return
