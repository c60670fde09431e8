"""Estimate the disturbance torque from the recorded rates and torques.

By Euler's equation the disturbance's impulse up to time t is

    I(t) = J omega(t) + integral of (omega x J omega - u),

so (I(t + T) - I(t)) / T is its mean over a window T. A mean is never larger than the peak: one that exceeds
the bound by more than its uncertainty shows that the proof's assumption failed. Model error and actuators
that miss their commands count as disturbance, as they do for the proof.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from dmpc_ros.analysis.run import Run
from dmpc_ros.analysis.timeline import Signal

SIGMAS = 6  # of the gyro's noise, so that none of a million windows is a false alarm
RESOLUTION = 0.25  # the window grows until noise is at most this share of the bound
TOLERANCE = 0.01  # of the bound, for the error of the integration
LONGEST_DELAY = 3  # control periods from a torque's stamp to its effect


@dataclass(frozen=True)
class Disturbance:
    """Sizes are in N m, in the problem's norm."""

    assumption: str  # "held", "exceeded", or "unclear" if the peak is over the bound but not surely so
    bound: float
    peak: float  # the largest mean over `window`
    peak_time: float
    at_least: float  # the largest mean over any window, less its uncertainty
    mean: tuple[float, ...]  # over the run, in the body frame
    window: float  # s
    noise: float  # the most that the gyro's noise adds to a mean over `window`
    torque_delay: float  # s, fitted


def estimate_disturbance(run: Run) -> tuple[Disturbance, Signal] | None:
    """Return the summary and the estimate over time, or None if rates and torques overlap too little."""
    problem = run.certificate.problem
    if run.torque is None or problem.inertia is None:
        return None
    torque = Signal(run.torque.time, np.nan_to_num(run.torque.values, posinf=0, neginf=0))
    rate = Signal(run.time, run.rate).select(
        (run.time >= torque.time[0])
        & (run.time <= torque.time[-1])
        & (np.diff(run.time, prepend=-np.inf) > 0)
    )
    # A gyro that is faster than the controller is averaged over each control period.
    block = max(1, round(problem.period / rate.interval)) if rate.interval else 1
    if len(rate.time) < 4 * block:
        return None

    def averaged(values: np.ndarray) -> np.ndarray:
        return values[: len(values) // block * block].reshape(-1, block, *values.shape[1:]).mean(axis=1)

    time, momentum = averaged(rate.time), rate.values @ problem.inertia
    gyroscopic = np.cross(rate.values, momentum)
    total = averaged(
        momentum + _running_sum(np.diff(rate.time)[:, None] * (gyroscopic[1:] + gyroscopic[:-1]) / 2)
    )
    commanded = Signal(torque.time, _running_sum(np.diff(torque.time)[:, None] * torque.values[:-1]))
    # Nothing is known of a step in which either topic fell silent.
    known = _silences(torque, time, problem.period) + _silences(rate, time, problem.period) == 0
    if known.sum() < 4:
        return None

    def impulse_with(delay: float) -> np.ndarray:
        return total - averaged(commanded.interpolated(rate.time - delay))

    delays = np.linspace(0, LONGEST_DELAY * problem.period, 10 * LONGEST_DELAY + 1)
    spreads = [
        np.diff(total - commanded.interpolated(time - d), axis=0)[known].var(axis=0).sum() for d in delays
    ]
    delay = float(delays[np.argmin(spreads)]) if min(spreads) < 0.95 * spreads[0] else 0.0
    impulse = impulse_with(delay)
    noise = SIGMAS * np.sqrt(2) * _noise(np.diff(impulse, axis=0)[known])
    # Where the torque changes, not knowing to half a period when it did so blurs the impulse.
    nearby = torque.held(time - delay)
    blur = (maximum_filter1d(nearby, 5, axis=0) - minimum_filter1d(nearby, 5, axis=0)) * problem.period / 2

    def size(vectors: np.ndarray) -> np.ndarray:
        return np.linalg.norm(vectors, ord=problem.disturbance_norm, axis=-1)

    scale = max(problem.disturbance_bound, TOLERANCE * float(problem.input_limits.min()))
    unknown = np.r_[0, np.cumsum(~known)]
    at_least, shown = 0.0, None
    for steps in 2 ** np.arange(int(np.log2(len(time) - 1)) + 1):
        whole = unknown[steps:] == unknown[:-steps]
        if not whole.any():
            break
        span = (time[steps:] - time[:-steps])[:, None]
        mean = np.where(whole[:, None], (impulse[steps:] - impulse[:-steps]) / span, np.nan)
        uncertainty = (noise + blur[steps:] + blur[:-steps]) / span
        at_least = max(at_least, float(np.nanmax(size(np.maximum(np.abs(mean) - uncertainty, 0)))))
        if shown is None or size(noise) / shown[0] > RESOLUTION * scale:
            shown = float(np.median(span)), Signal((time[steps:] + time[:-steps]) / 2, mean)
    assert shown is not None

    window, estimate = shown
    sizes, allowed = size(estimate.values), problem.disturbance_bound + TOLERANCE * scale
    peak, noise_size = float(np.nanmax(sizes)), float(size(noise)) / window
    held = peak <= allowed + noise_size and noise_size <= RESOLUTION * scale
    summary = Disturbance(
        assumption="exceeded" if at_least > allowed else "held" if held else "unclear",
        bound=problem.disturbance_bound,
        peak=peak,
        peak_time=float(estimate.time[np.nanargmax(sizes)]),
        at_least=at_least,
        mean=tuple((np.diff(impulse, axis=0)[known].sum(axis=0) / np.diff(time)[known].sum()).tolist()),
        window=window,
        noise=noise_size,
        torque_delay=delay,
    )
    return summary, estimate


def _running_sum(steps: np.ndarray) -> np.ndarray:
    return np.vstack([np.zeros(steps.shape[1]), np.cumsum(steps, axis=0)])


def _silences(signal: Signal, time: np.ndarray, period: float) -> np.ndarray:
    """For each step of `time`, how long `signal` was in a gap."""
    lengths = np.diff(signal.time)
    return np.diff(np.interp(time, signal.time, np.r_[0, np.cumsum(lengths * signal.gaps(period))]))


def _noise(steps: np.ndarray) -> np.ndarray:
    """The standard deviation of white noise on the impulse, for each axis, from the impulse's steps.

    Such noise makes neighbouring steps anticorrelated by its variance; neither a smooth nor a white
    disturbance does. Each product has that variance as its mean, and being of differences, it is blind to
    a steady disturbance. What chance could explain is not counted.
    """
    products = (steps[:-3] - steps[3:]) * (steps[2:-1] - steps[1:-2]) / 2
    variance = products.mean(axis=0)
    significant = variance > 3 * products.std(axis=0) / np.sqrt(len(products))
    return np.sqrt(np.where(significant, variance, 0))
