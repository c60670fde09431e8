"""Estimate the disturbance torque from the recorded rates and torques.

By Euler's equation the disturbance's impulse up to time t is

    I(t) = J omega(t) + integral of (omega x (J omega + h) - u),

with h the wheels' momentum, so (I(t + T) - I(t)) / T is its mean over a window T. A mean is never larger than
the peak: one that exceeds the bound by more than its uncertainty shows that the proof's assumption failed.
Errors of the model and the actuators count as disturbance beyond those that the problem states, as they do
for the proof.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from dmpc_ros.analysis import gyro
from dmpc_ros.analysis.run import Run
from dmpc_ros.bags.timeline import Signal

STRIDES = (1, 2, 4, 8, 16)  # control periods over which the gyro's noise is looked for
RESOLUTION = 0.25  # the window grows until noise is at most this share of the bound
TOLERANCE = 0.01  # of the bound, for the error of the integration
NEIGHBOURS = 21  # torques that show how far a lost one may have been from the one before it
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
    noise: float  # the most that the gyro's noise, steps and stamps add to a mean over `window`
    torque_delay: float  # s, fitted


def estimate_disturbance(run: Run) -> tuple[Disturbance, Signal] | None:
    """Return the summary and the estimate over time, or None if rates and torques overlap too little."""
    problem = run.certificate.problem
    if run.torque is None or problem.inertia is None or (problem.wheels and not run.wheel_momentum):
        return None
    axes, stated = problem.free_mask > 0, problem.uncertainty
    torque = Signal(run.torque.time, np.nan_to_num(run.torque.values, posinf=0, neginf=0) * axes)
    rate = Signal(run.time, run.rate * axes).select(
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
    stored = np.zeros(3)
    if problem.wheels and run.wheel_momentum:
        stored = run.wheel_momentum.interpolated(rate.time) @ problem.wheels.axes
    gyroscopic = np.cross(rate.values, momentum + stored)
    total = averaged(
        momentum + _running_sum(np.diff(rate.time)[:, None] * (gyroscopic[1:] + gyroscopic[:-1]) / 2)
    )
    commanded = Signal(torque.time, _running_sum(np.diff(torque.time)[:, None] * torque.values[:-1]))
    # Nothing is known of a step in which either topic fell silent for long. A few lost rates cost nothing,
    # and a few lost torques leave the impulse in doubt by what they could have been.
    known = _silences(torque, time, problem.period) + _silences(rate, time, problem.period) == 0
    lost = _lost_impulse(torque, problem.period)
    clean = known & ~np.diff(lost.interpolated(time), axis=0).any(axis=1)
    if clean.sum() < 4:
        return None

    def impulse_with(delay: float) -> np.ndarray:
        return total - averaged(commanded.interpolated(rate.time - delay))

    delays = np.linspace(0, LONGEST_DELAY * problem.period, 10 * LONGEST_DELAY + 1)
    spreads = [np.diff(impulse_with(d), axis=0)[clean].var(axis=0).sum() for d in delays]
    delay = float(delays[np.argmin(spreads)]) if min(spreads) < 0.95 * spreads[0] else 0.0
    impulse = impulse_with(delay)
    joined = _running_sum(np.diff(impulse, axis=0)[clean])
    strongest = np.abs(torque.values).max(axis=0) + problem.disturbance_bound
    coarseness = np.abs(problem.inertia) @ gyro.quantum(rate) + strongest * gyro.stamp_jitter(rate)
    noise = gyro.noise_reach(joined, 1) + coarseness
    # A filtered gyro's noise shows only over several steps, where it looks just like a disturbance that
    # vibrates. So it counts against "exceeded", but not for "held".
    slow_noise = np.max([gyro.noise_reach(joined, stride) for stride in STRIDES], axis=0) + coarseness
    # Where the torque changes, not knowing to half a period when it did so blurs the impulse. So does a
    # sample that stands out from both of its neighbours, as it may be a glitch.
    blur = _swing(torque.held(time - delay), 5) * problem.period / 2
    blur += 2 * np.abs(impulse - median_filter(impulse, (3, 1), mode="nearest"))
    missed = lost.interpolated(time - delay)
    # What the stated errors may add: at each end of a window, and all along it.
    lags = int(np.ceil(stated.latency / problem.period))
    at_ends = np.abs(problem.inertia) @ stated.rate + stated.latency * maximum_filter1d(
        np.abs(torque.held(time)), 2 * lags + 3, axis=0
    )
    along = _running_sum(
        np.diff(time)[:, None] * averaged(_model_error(run, rate, torque, stored))[1:, None] * axes
    )

    def size(vectors: np.ndarray) -> np.ndarray:
        return np.linalg.norm(vectors, ord=problem.disturbance_norm, axis=-1)

    scale = max(problem.disturbance_bound, TOLERANCE * float(problem.input_limits.min()))
    unknown = np.r_[0, np.cumsum(~known)]
    at_least, shown = 0.0, None
    for steps in 2 ** np.arange(int(np.log2(len(time) - 1)) + 1):
        span = (time[steps:] - time[:-steps])[:, None]
        doubt = (missed[steps:] - missed[:-steps]) / span
        whole = (unknown[steps:] == unknown[:-steps]) & (size(doubt) <= RESOLUTION * scale)
        if not whole.any():
            continue
        mean = np.where(whole[:, None], (impulse[steps:] - impulse[:-steps]) / span, np.nan)
        ends = (at_ends[steps:] + at_ends[:-steps]) * axes / span
        doubt = doubt + ends + (along[steps:] - along[:-steps]) / span
        uncertainty = (slow_noise + blur[steps:] + blur[:-steps]) / span + doubt
        at_least = float(np.fmax.reduce(size(np.maximum(np.abs(mean) - uncertainty, 0)), initial=at_least))
        if (
            shown is None
            or max(size(noise), size(at_ends.min(axis=0) * axes)) / shown[0] > RESOLUTION * scale
        ):
            shown = float(np.median(span)), Signal((time[steps:] + time[:-steps]) / 2, mean), size(doubt)
    if shown is None:
        return None

    window, estimate, doubts = shown
    sizes, allowed = size(estimate.values), problem.disturbance_bound + TOLERANCE * scale
    peak, noise_size = float(np.nanmax(sizes)), float(size(noise)) / window
    held = np.fmax.reduce(sizes - doubts) <= allowed + noise_size and noise_size <= RESOLUTION * scale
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


def _model_error(run: Run, rate: Signal, torque: Signal, stored: np.ndarray) -> np.ndarray:
    """The most torque that the stated errors of inertia, actuators and gyro can pass off as disturbance."""
    problem = run.certificate.problem
    assert problem.inertia is not None
    stated, (least, _, most) = problem.uncertainty, np.linalg.eigvalsh(problem.inertia)
    speed, applied = np.linalg.norm(rate.values, axis=1), np.linalg.norm(torque.held(rate.time), axis=1)
    coupling = (most - least) * speed + np.linalg.norm(stored, axis=-1)
    net = applied + speed * coupling + problem.disturbance_bound
    misjudged = stated.inertia * (np.sqrt(most / least) / (1 - stated.inertia) * net + most * speed**2)
    return stated.torque * applied + misjudged + np.linalg.norm(stated.rate) * coupling


def _running_sum(steps: np.ndarray) -> np.ndarray:
    return np.vstack([np.zeros(steps.shape[1]), np.cumsum(steps, axis=0)])


def _silences(signal: Signal, time: np.ndarray, period: float) -> np.ndarray:
    """For each step of `time`, how long `signal` was in a silence that it cannot vouch for."""
    lengths = np.diff(signal.time)
    silent = lengths * (lengths > signal.patience(period))
    return np.diff(np.interp(time, signal.time, np.r_[0, np.cumsum(silent)]))


def _swing(values: np.ndarray, rows: int) -> np.ndarray:
    """The range of each column over the `rows` nearest rows."""
    return maximum_filter1d(values, rows, axis=0) - minimum_filter1d(values, rows, axis=0)


def _lost_impulse(torque: Signal, period: float) -> Signal:
    """The running sum of what lost torques could have added, had they varied like their neighbours."""
    lengths = np.diff(torque.time) * torque.gaps(period)
    missing = np.maximum(lengths - max(torque.interval, period), 0)
    return Signal(torque.time, _running_sum(missing[:, None] * _swing(torque.values, NEIGHBOURS)[:-1]))
