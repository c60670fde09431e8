"""Fit the inertia and the torque's delay to recorded rates, by Euler's equation in its integral form:

    J omega(t) + integral of omega x J omega  =  integral of (u(t - delay) - omega x h)  +  disturbance * t

It is linear in J and in a steady disturbance. Both sides are averaged over blocks of samples, to drown the
gyro's noise, and differenced from block to block, so that a wandering disturbance does not pile up.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.integrate import cumulative_trapezoid

from dmpc_ros.bags.timeline import Signal

SIGMAS = 4  # standard errors in a margin
LONGEST_DELAY, LONGEST_DELAY_PERIODS = 1.0, 10  # whichever is longer
FEWEST_BLOCKS = 16
MOVING = 0.15  # of the largest changes of rate: quieter blocks show the controller, and not the body
OUTLIER = 6  # standard deviations


@dataclass(frozen=True, eq=False)
class Fit:
    """Matrices and vectors cover only the axes that the vehicle turns about."""

    inertia: np.ndarray
    errors: np.ndarray  # the standard error of each entry
    doubt: np.ndarray  # for each axis, the share by which its inertia may be off; inf if nothing is known
    delay: float  # s, from a torque's stamp to its effect on the rate's
    delay_error: float


class Motion:
    """`commanded` is the running impulse, beside the running time for which that was all that acted."""

    def __init__(
        self, rate: Signal, commanded: Signal, stored: np.ndarray, axes: list[int], period: float
    ) -> None:
        self.time, self.rate, self.axes, self.period = rate.time, rate.values[:, axes], axes, period
        self._commanded, longest = commanded, max(LONGEST_DELAY, LONGEST_DELAY_PERIODS * period)
        self._delays = np.arange(-period, longest, max(period / 2, longest / 40))
        whole = rate.values * np.isin(range(3), axes)
        self._basis = np.zeros((len(axes) * (len(axes) + 1) // 2, 3, 3))
        for entry, (i, j) in zip(self._basis, combinations_with_replacement(axes, 2)):
            entry[i, j] = entry[j, i] = 1
        momenta = np.einsum("kij,nj->nki", self._basis, whole)
        left = momenta + self._integral(np.cross(whole[:, None], momenta))
        self._left = left.swapaxes(1, 2)[:, axes]  # (samples, axes, entries of J)
        self._wheels = self._integral(np.cross(whole, stored))[:, axes]
        steps = np.diff(self.time)
        known = np.diff(commanded.interpolated(self.time)[:, 3]) > steps * (1 - 1e-6)
        self.usable = known & (steps <= rate.patience(period))
        self._breaks = np.r_[0, np.cumsum(~self.usable)]
        shortest = max(1, round(period / rate.interval))
        self.sizes = [shortest << n for n in range(12) if (shortest << n) * FEWEST_BLOCKS <= len(self.time)]

    def fit(self) -> Fit | None:
        """Return the most certain fit over all lengths of block; None if there are too few samples."""
        changes: dict[int, list[np.ndarray]] = {size: [] for size in self.sizes}
        for delay in self._delays:
            right = self._right(delay)
            for size in self.sizes:
                changes[size].append(self.changes(right, size))
        fits = [fit for size in self.sizes if (fit := self._fit(size, np.array(changes[size])))]
        return min(fits, key=self._vagueness, default=None)

    def outside(self, fit: Fit) -> np.ndarray:
        """The running impulse that the fit leaves unexplained: the disturbance's, and the gyro's noise."""
        entries = fit.inertia[np.triu_indices(len(self.axes))]
        return self._left @ entries - self._right(fit.delay)

    def responses(self, delay: float, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Regress the changes of rate on the impulses. Return the matrix, and the share that it explains."""
        moved = self.changes(self.rate, size)
        pushed = self.changes(np.c_[self._right(delay), self.time], size)
        gains = np.linalg.lstsq(pushed, moved, rcond=None)[0]
        return gains[:-1].T, 1 - np.var(moved - pushed @ gains, axis=0) / np.var(moved, axis=0)

    def changes(self, values: np.ndarray, size: int) -> np.ndarray:
        """From the mean of each block of `size` samples to the next, where the record of both is whole."""
        count = len(values) // size
        means = values[: count * size].reshape(count, size, *values.shape[1:]).mean(axis=1)
        whole = self._breaks[: (count - 1) * size : size] == self._breaks[2 * size - 1 : count * size : size]
        return np.diff(means, axis=0)[whole]

    def _vagueness(self, fit: Fit) -> float:
        """A period of delay counts as much as 10% of inertia. What is not known at all counts no more."""
        return float(np.minimum(fit.doubt / 0.1, 10).sum() + min(SIGMAS * fit.delay_error / self.period, 10))

    def _integral(self, values: np.ndarray) -> np.ndarray:
        return cumulative_trapezoid(values, self.time, axis=0, initial=0)

    def _right(self, delay: float) -> np.ndarray:
        return self._commanded.interpolated(self.time - delay)[:, self.axes] - self._wheels

    def _fit(self, size: int, rights: np.ndarray) -> Fit | None:
        count, entries = len(self.axes), len(self._basis)
        moved = self.changes(self.rate, size)
        if len(moved) < FEWEST_BLOCKS // 2:
            return None
        rows = (np.abs(moved) > MOVING * np.sort(np.abs(moved), axis=0)[-3]).any(axis=1)
        steady = -self.changes(self.time, size)[:, None, None] * np.eye(count)
        terms = np.concatenate([self.changes(self._left, size), steady], axis=2)
        weights = np.ones(count)
        for _ in range(2):  # the second time with each axis weighted by its scatter, and without knocks
            if rows.sum() * count < 2 * (entries + count + 1):
                return None
            design = (terms[rows] * weights[:, None]).reshape(-1, entries + count)
            targets = (rights[:, rows] * weights).reshape(len(rights), -1).T
            solutions = np.linalg.lstsq(design, targets, rcond=None)[0]
            best = int(np.argmin(np.sum((design @ solutions - targets) ** 2, axis=0)))
            left = terms @ solutions[:, best] - rights[best]
            scatter = np.maximum(
                np.sqrt(np.mean(left[rows] ** 2, axis=0)), 1e-9 * np.abs(rights).max() + 1e-150
            )
            rows, weights = rows & (np.abs(left) < OUTLIER * scatter).all(axis=1), 1 / scatter

        # Between the delays that were tried, the impulse is linear in the delay.
        near = [max(best - 1, 0), min(best + 1, len(rights) - 1)]
        slope = np.diff(rights[near], axis=0)[0] / np.ptp(self._delays[near])
        terms = np.concatenate([terms, -slope[..., None]], axis=2)[rows]
        design = (terms * weights[:, None]).reshape(-1, entries + count + 1)
        scale = np.linalg.norm(design, axis=0) + 1e-150
        inverse = np.linalg.inv((design / scale).T @ (design / scale) + 1e-12 * np.eye(len(scale)))
        solution = inverse @ (design / scale).T @ (rights[best, rows] * weights).ravel() / scale
        left = (terms @ solution - rights[best, rows]) * weights
        echo = np.clip(np.sum(left[1:] * left[:-1]) / (np.sum(left**2) + 1e-150), 0, 0.95)
        variance = np.sum(left**2) / max(left.size - len(scale), 1) * (1 + echo) / (1 - echo)
        errors = np.sqrt(variance * inverse.diagonal()) / scale

        basis = self._basis[:, self.axes][:, :, self.axes]
        inertia, spread = (np.tensordot(values[:entries], basis, 1) for values in (solution, errors))
        step = self._delays[1] - self._delays[0]
        delay = self._delays[best] + np.clip(solution[-1], -step, step)
        delay_error = errors[-1] if best < len(rights) - 1 else np.inf
        return Fit(inertia, spread, _doubt(inertia, spread, moved[rows], left / weights), delay, delay_error)


def _doubt(inertia: np.ndarray, errors: np.ndarray, moved: np.ndarray, left: np.ndarray) -> np.ndarray:
    moments = np.where(inertia.diagonal() > 0, inertia.diagonal(), np.nan)
    by_chance = SIGMAS * np.sqrt(np.nansum(errors**2 / np.outer(moments, moments), axis=1))
    # Noise in the rates, and a controller that answers the disturbance, shrink the estimate by about this.
    # An axis counts only for the motion that it does not share with the others.
    power = moved.T @ moved
    own = 1 / np.linalg.inv(power + (1e-12 * power.max() + 1e-300) * np.eye(len(power))).diagonal()
    shrunk = np.sum(left**2, axis=0) / (moments**2 * own)
    return np.nan_to_num(by_chance + shrunk, nan=np.inf, posinf=np.inf)
