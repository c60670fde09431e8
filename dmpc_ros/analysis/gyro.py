"""How far a gyro can be trusted, judged from its own record."""

from __future__ import annotations

import numpy as np

from dmpc_ros.bags.timeline import Signal

SIGMAS = 6  # so that none of a million windows is a false alarm


def noise_reach(impulse: np.ndarray, stride: int) -> np.ndarray:
    """The most, on each axis, that noise adds to the difference of two rows of `impulse`.

    Noise that is independent after `stride` rows makes neighbouring steps of that length anticorrelated by
    its variance; neither a smooth nor a white disturbance does. Each product has that variance as its mean
    and, being of differences, is blind to a steady disturbance. What chance could explain is not counted.
    """
    steps = np.diff(impulse[::stride], axis=0)
    if len(steps) < 4:
        return np.zeros(3)
    products = (steps[:-3] - steps[3:]) * (steps[2:-1] - steps[1:-2]) / 2
    variance = products.mean(axis=0)
    significant = variance > 3 * products.std(axis=0) / np.sqrt(len(products))
    return SIGMAS * np.sqrt(2 * np.where(significant, variance, 0))


def quantum(rate: Signal) -> np.ndarray:
    """The resolution of each axis whose readings repeat, in rad/s; 0 for the others."""
    steps = np.abs(np.diff(rate.values, axis=0))
    smallest = np.where(steps > 0, steps, np.inf).min(axis=0)
    return np.where((steps == 0).any(axis=0) & np.isfinite(smallest), smallest, 0)


def stamp_jitter(rate: Signal) -> float:
    """The furthest that the time between two stamps is from a whole number of the usual intervals."""
    intervals = np.diff(rate.time) / rate.interval
    return float(np.abs(intervals - intervals.round()).max() * rate.interval)
