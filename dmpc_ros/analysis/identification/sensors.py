"""The sensors' errors, from how attitude and rate differ from each other and from smooth motion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.signal import savgol_coeffs, savgol_filter

from dmpc_ros import rotation
from dmpc_ros.bags.timeline import Signal

SMOOTH = 15  # samples over which the true motion, less the torque's effect, is taken for a parabola
PEAK = 5.5  # standard deviations, which Gaussian noise passes about once in a million samples
STRETCHES = 8  # of the record, whose drifts show how well the bias is known
MISMATCH = 0.3  # of the motion: more than this between attitude and rate is no sensor error, but a mistake


@dataclass(frozen=True, eq=False)
class Noise:
    deviation: np.ndarray  # on each axis
    peaks: np.ndarray  # the largest that was seen or is to be expected, on each axis
    peak: float  # and in length


@dataclass(frozen=True, eq=False)
class Kinematics:
    """Vectors cover only the axes that the vehicle turns about."""

    bias: np.ndarray  # rad/s, of the gyro
    bias_error: np.ndarray  # its standard error
    lag: float  # s by which the attitude is later than the rate, by their stamps
    noise: Noise  # rad
    mismatch_time: float | None  # when the two are furthest from describing one motion; None if they do


def measure_noise(values: np.ndarray, usable: np.ndarray) -> Noise:
    """`usable` marks the steps between samples that are in order."""
    left = values - savgol_filter(values, SMOOTH, 2, axis=0)
    whole = np.convolve(np.r_[~usable, False], np.ones(SMOOTH), "same") == 0
    left = left[whole if whole.any() else slice(None)] / np.sqrt(1 - savgol_coeffs(SMOOTH, 2)[SMOOTH // 2])
    # A few knocks or jumps are no noise: the monitor passes them with a warning.
    typical = np.percentile(np.abs(left), 99, axis=0)
    left = left[(np.abs(left) <= 3 * typical + 1e-15).all(axis=1)]
    deviation = np.sqrt(np.mean(left**2, axis=0))
    peak = max(PEAK * deviation.max(), np.linalg.norm(left, axis=1).max())
    return Noise(deviation, np.maximum(PEAK * deviation, np.abs(left).max(axis=0)), float(peak))


def compare(attitude: Signal, rate: Signal, axes: list[int], period: float) -> Kinematics | None:
    """Fit  turn by the rate - turn by the attitude = bias * time + lag * rate.  None with too few samples."""
    attitude = attitude.select(
        (attitude.time >= rate.time[0])
        & (attitude.time <= rate.time[-1])
        & (np.diff(attitude.time, prepend=-np.inf) > 0)
    )
    time, q = attitude.time, attitude.values
    if len(time) < STRETCHES * SMOOTH:
        return None
    mrps = rotation.error_mrp(q[1:], q[:-1])
    turns = 4 * (mrps * (1 - np.sum(mrps**2, axis=1, keepdims=True) / 3))[:, axes]
    by_rate = Signal(rate.time, cumulative_trapezoid(rate.values[:, axes], rate.time, axis=0, initial=0))
    silent = np.cumsum(np.r_[0, np.diff(rate.time) > rate.patience(period)])
    usable = (np.diff(time) <= attitude.patience(period)) & (np.diff(np.interp(time, rate.time, silent)) == 0)

    def running(steps: np.ndarray) -> np.ndarray:
        return np.cumsum(np.vstack([np.zeros(steps.shape[1]), steps * usable[:, None]]), axis=0)

    turned, slip = running(turns), running(np.diff(by_rate.interpolated(time), axis=0) - turns)
    clock, speed = running(np.diff(time)[:, None]), running(np.diff(rate.interpolated(time)[:, axes], axis=0))

    def changes(values: np.ndarray, size: int) -> np.ndarray:
        return np.diff(
            values[: len(values) // size * size].reshape(-1, size, values.shape[1]).mean(axis=1), axis=0
        )

    slips, spans, speeds, moves = (changes(values, SMOOTH) for values in (slip, clock, speed, turned))
    rough = slips - np.median(slips, axis=0)
    centred = speeds - speeds.mean(axis=0)
    lag = float(np.sum(rough * centred) / (np.sum(centred**2) + 1e-300))
    if np.sum((lag * centred) ** 2) < 25 * np.mean((rough - lag * centred) ** 2):  # not significant
        lag = 0.0
    slip = slip - lag * speed
    size = len(time) // STRETCHES
    lengths = changes(clock, size)
    drifts = (changes(slip, size) / np.maximum(lengths, 1e-9))[lengths[:, 0] > lengths.max() / 2]
    bias = np.median(drifts, axis=0)
    noise = measure_noise(slip, usable)

    # Compare the busiest stretches, so that neither a long rest nor one jump decides.
    busy = np.maximum(np.linalg.norm(moves, axis=1), np.linalg.norm(moves + slips, axis=1))
    active = busy > max(0.3 * np.sort(busy)[-5], 3 * np.linalg.norm(noise.deviation))
    wrong = active & (np.linalg.norm(slips, axis=1) > MISMATCH * busy)
    steady = np.linalg.norm(np.std(slips[active] / spans[active], axis=0)) if active.any() else 0.0
    only_bias = (
        steady < 0.1 * np.linalg.norm(bias) and np.ptp(rate.values, axis=0).max() > np.linalg.norm(bias) * 3
    )
    mismatch = wrong.sum() > max(3, active.sum() / 5) and not only_bias
    when = float(time[SMOOTH * (1 + np.argmax(wrong))]) if mismatch else None
    return Kinematics(bias, drifts.std(axis=0) / np.sqrt(len(drifts)), lag, noise, when)
