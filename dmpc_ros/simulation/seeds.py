"""Independent random streams from one seed, so that switching on one effect changes no other."""

from enum import IntEnum

import numpy as np

from dmpc_ros.errors import InputError


class Stream(IntEnum):
    """What a stream is for. The numbers are part of what a seed means: do not reorder them."""

    INITIAL_STATE = 0
    DISTURBANCE = 1
    SENSORS = 2
    VEHICLE = 3
    ERRORS = 4
    MOMENTUM = 5
    DRIFT = 6


def generator(seed: int, stream: Stream, block: int = 0) -> np.random.Generator:
    """Return the generator for one stream of one run; `block` numbers parts that are drawn separately."""
    if seed < 0:
        raise InputError(f"seed must be 0 or more, not {seed}")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, block)))
