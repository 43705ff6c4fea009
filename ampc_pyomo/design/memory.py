"""The memory that problem P will need for a tube, and how much there is."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.family import Family

# Pyomo's expressions and their compiled copy take this much for each multiplier in each step, as measured
# on chains of 50 to 200 states. The interpreter and the libraries come on top.
_BYTES_PER_ENTRY, _BASE = 300, 6e8
# The steps that P adds to the horizon for the tube to settle in, and what the Params take, counted in steps.
_EXTRA_STEPS = 12
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def bytes_needed(successors: Array, horizon: int) -> float:
    """For a tube whose Hʲ are indexed by (share, vertex, face, face)."""
    return _bytes(int(successors.any(axis=1).sum()) * successors.shape[1], horizon)


def bytes_expected(family: Family, K: Array, horizon: int) -> float:
    """A low guess before any LP is solved: four faces a state, each with multipliers for half its coupled states."""
    coupled = np.bincount(connected_components((family.A + family.B @ K).any(axis=0), directed=False)[1])
    plants = 2 * len(family.center) if family.vertices is None else len(family.vertices)
    return _bytes(2 * int(coupled @ coupled) * plants, horizon)


def bytes_available() -> float:
    """The least of the machine's memory and the limits on this process. Windows pages, and so sets no limit."""
    limits = [np.inf]
    if sys.platform != "win32":
        import resource

        limits += [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_bytes()))
    return float(min(limit for limit in limits if limit > 0))


def _bytes(entries: int, horizon: int) -> float:
    return _BASE + _BYTES_PER_ENTRY * entries * (horizon + _EXTRA_STEPS)
