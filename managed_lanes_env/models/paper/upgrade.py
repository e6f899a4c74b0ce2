"""Environments that were pickled when the state had records for each day, and no packs."""

from typing import Any

import numpy as np

from managed_lanes_env.jit.simd import PACK
from managed_lanes_env.models.paper.layout import WINDOW, State
from managed_lanes_env.models.paper.simulator import PaperSimulator


def repacked(attributes: dict[str, Any]) -> dict[str, Any]:
    """An unpickled environment's attributes, as they are laid out now."""
    if "_state" not in attributes:
        return attributes
    old: State = attributes["_state"]
    threads = attributes["_threads"].count if "_threads" in attributes else 1
    simulator = PaperSimulator(attributes["_settings"], len(old.days), threads)
    simulator.make_room(int(old.roads["cohort_count"].max()))
    _repack(old, simulator.state)
    gone = ("_state", "_model", "_crowded", "_threads")
    return {name: it for name, it in attributes.items() if name not in gone} | {
        "_simulator": simulator
    }


def _repack(old: State, new: State) -> None:
    new.readings[:] = old.readings
    for name in old.days.dtype.names or ():
        new.days[name] = old.days[name]
    for i, r in np.ndindex(old.roads.shape):
        p, d = divmod(i, PACK)
        road, count = old.roads[i, r], int(old.roads[i, r]["cohort_count"])
        for name in ("cohort_count", "travel_time", "has_queue", "delay", "exits"):
            new.roads[name][p, r, d] = road[name]
        new.roads["rows"][p, r] = max(new.roads["rows"][p, r], count)
        for name in ("position", "amount", "segment"):
            new.cohorts[name][p, r, :count, d] = old.cohorts[name][i, r, :count]
        for name in ("vehicles", "queue", "restricted"):
            new.segments[name][p, r, :, d] = old.segments[name][i, r]
        new.segments["speed"][p, r, 1:, d] = old.segments["speed"][i, r, 1:]
        new.roads["fullest"][p, r, d] = old.segments["vehicles"][i, r, 1:].max()
        # The window went by the day's minute. Now a pack shares one slot, and it starts at 0.
        first_slot = -old.days["minute"][i] % WINDOW
        new.roads["first_slot"][p, r, d] = first_slot
        new.segments["left"][p, r, ..., d] = np.roll(old.segments["left"][i, r], first_slot, -1)
