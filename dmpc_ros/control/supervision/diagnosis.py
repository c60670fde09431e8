"""Name the likely cause of a disagreement: undo each usual mistake in the record, and see which fits."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.control.supervision.tolerances import Tolerances
from dmpc_ros.polynomial import Array
from dmpc_ros.problem import Problem

MOST_ROWS = 200  # a longer record is thinned
EXPLAINS = 0.4  # a mistake explains the record if undoing it leaves at most this share of the misfit
BETTER = 0.7  # and it displaces a likelier one only with at most this share of that one's misfit
DEAD = 0.15  # of the expected response to a torque
STILL = 3  # samples


class Cause(NamedTuple):
    name: str  # a key of CAUSES
    text: str
    sensors: bool  # whether the measurements are in doubt, rather than the actuators or the model


CAUSES = {
    "second publisher": "the state switches between two sources, as from a second publisher on its topic",
    "dropout": "the sensor has dropped out to its default message, the identity and zero",
    "frozen": "the {} frozen: fresh stamps on the same value",
    "zero rate": "the rate is always zero: the sensor does not fill in its twist",
    "no motion": "nothing moves: the sensor is frozen, or the actuators are dead",
    "sign": "the rate has the wrong sign on {}, as after half a conversion from NED",
    "frame": "the rate is in the wrong frame, world for body or body for world: check rate_frame",
    "axes": "the rate's axes are swapped (the body's x, y, z are its {}): check mounting",
    "units": "the rate is in the wrong units, {} times too large; it must be in rad/s",
    "inverse": "the attitude is inverted: it must turn the body frame into the world frame",
    "order": "the quaternion's order is wrong: it must be x, y, z, w",
    "attitude axes": "the attitude is of a frame with other axes (the body's x, y, z are its {})",
    "bias": "the gyro has a bias, or the attitude drifts, beyond the stated rate error",
    "noise": "the measurements are noisier than the stated errors",
    "sensors": "the attitude and the rate are not of the same motion",
    "dead actuator": "dead actuator, or a body that is held: torque about {} has no effect",
    "actuator sign": "torque about {} acts with the wrong sign",
    "actuator axes": "the actuators' axes are swapped (the body's x, y, z get the torque's {})",
    "inertia": "wrong inertia or torque scale: the response to torque about {} times the model's",
    "disturbance": "the disturbance is beyond its bound, or the model is wrong",
}
_MODEL = ("dead actuator", "actuator sign", "actuator axes", "inertia", "disturbance")
_SWAPS = [
    np.eye(3)[list(order)] * np.array(signs)[:, None]
    for order in list(itertools.permutations(range(3)))[1:]
    for signs in itertools.product((1, -1), repeat=3)
]
_FLIPS = [(1, -1, -1), (-1, -1, -1), (-1, 1, -1), (-1, -1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1)]


@dataclass(frozen=True, eq=False)
class Record:
    """The samples that led to a fault, in the body frame. Each torque is the mean since the row before."""

    time: Array
    attitude: Array | None
    rate: Array
    torque: Array | None
    momentum: Array  # of the wheels


def cause(name: str, detail: str = "") -> Cause:
    return Cause(name, CAUSES[name].format(detail), name not in _MODEL)


@np.errstate(all="ignore")  # a broken sensor can give any number
def diagnose(problem: Problem, record: Record) -> Cause:
    """Return the likeliest of CAUSES."""
    allowed = Tolerances.of(problem)
    if has_two_sources(problem, record.rate):
        return cause("second publisher")
    if record.attitude is not None and _switches(4 * _nearest(record.attitude)[:, :3] / allowed.attitude):
        return cause("second publisher")
    return _stillness(record, allowed) or _Fit(problem, record, allowed).best()


@np.errstate(all="ignore")
def has_two_sources(problem: Problem, rates: Array) -> bool:
    """Whether successive rate messages switch between two bodies."""
    return len(rates) > 1 and _switches(rates / Tolerances.of(problem).rate)


def _switches(values: Array) -> bool:
    """Whether the values, in units of their tolerance, jump to and fro along one line."""
    steps = np.diff(values, axis=0)
    sizes = np.linalg.norm(steps, axis=1)
    large = sizes > max(1, sizes.max(initial=0) / 4)
    ways = steps[large] / sizes[large, None]
    if len(ways) < 3 or np.mean(np.sum(ways[1:] * ways[:-1], axis=1) < -0.8) < 0.8:
        return False
    # A loop whose gain is too high also swings to and fro, but neither side of it stands still.
    starts, jump = values[:-1][large], np.median(sizes[large])
    wander = min(np.ptp(starts[side::2], axis=0).max() for side in (0, 1))
    return bool(wander < max(2, jump / 4) and jump < 100)


def _nearest(attitude: Array) -> Array:
    """The MRPs from the last attitude."""
    return rotation.error_mrp(attitude, attitude[-1])


def _stillness(record: Record, allowed: Tolerances) -> Cause | None:
    def repeats(values: Array) -> int:
        changed = np.flatnonzero((values != values[-1]).any(axis=1))
        return len(values) - 1 - changed[-1] if len(changed) else len(values)

    rows, rate_repeats, is_zero = len(record.time), repeats(record.rate), not record.rate[-1].any()
    if record.attitude is None:
        if rate_repeats < STILL - 1:
            return None
        return cause("no motion") if is_zero and rate_repeats == rows else cause("frozen", "rate is")
    attitude_repeats = repeats(record.attitude)
    if is_zero and not record.attitude[-1, :3].any() and attitude_repeats < rows:
        return cause("dropout")
    if rate_repeats >= STILL - 1 and attitude_repeats >= STILL - 1:
        return cause("no motion") if is_zero and rate_repeats == rows else cause("frozen", "sensor is")
    if is_zero:
        return cause("zero rate")
    if rate_repeats >= STILL - 1:
        turned = np.diff(record.time[-rate_repeats:]).sum() * np.abs(record.rate[-1]).max()
        coasts = (
            _slip(record.attitude[-rate_repeats:], record.time[-rate_repeats:], record.rate[-1])
            < 1e-6 * turned
        )
        return None if coasts else cause("frozen", "rate is")
    if attitude_repeats >= max(STILL, rows // 4) and np.any(np.abs(record.rate[-1]) > allowed.rate):
        return cause("frozen", "attitude is")
    return None


def _slip(attitude: Array, time: Array, rate: Array) -> float:
    return float(np.abs(_turned(attitude)[-1] - (time[-1] - time[0]) * rate).max())


def _running(steps: Array) -> Array:
    """Sums from the first row, for steps (..., rows - 1, 3)."""
    return np.concatenate([np.zeros_like(steps[..., :1, :]), np.cumsum(steps, axis=-2)], axis=-2)


def _turned(attitude: Array) -> Array:
    return _running(4 * rotation.error_mrp(attitude[1:], attitude[:-1]))


def _names(axes: np.ndarray) -> str:
    return " and ".join(name for name, chosen in zip("xyz", axes, strict=True) if chosen)


def _mapping(swap: Array) -> str:
    return ", ".join("-" * int(row.sum() < 0) + "xyz"[np.abs(row).argmax()] for row in swap)


class _Fit:
    """Misfits of a record, in units of the tolerances, with one part of it put right."""

    def __init__(self, problem: Problem, record: Record, allowed: Tolerances) -> None:
        assert problem.inertia is not None
        self.allowed, self.inertia, self.inverse = allowed, problem.inertia, np.linalg.inv(problem.inertia)
        rows = slice(None, None, -(-len(record.time) // MOST_ROWS))
        self.time, self.rate, self.momentum = record.time[rows], record.rate[rows], record.momentum[rows]
        self.steps = np.diff(self.time)[:, None]
        self.attitude = None if record.attitude is None else record.attitude[rows]
        self.turned = None if self.attitude is None else _turned(self.attitude)
        self.impulses = None  # (lags, rows, 3)
        if record.torque is not None:
            impulse = _running(np.diff(record.time)[:, None] * record.torque[1:])
            lags = np.linspace(0, problem.uncertainty.latency + allowed.unstamped_latency, 3)
            delayed = [[np.interp(self.time - lag, record.time, axis) for axis in impulse.T] for lag in lags]
            self.impulses = np.swapaxes(delayed, 1, 2)

    def best(self) -> Cause:
        found, least = None, EXPLAINS * self._misfit()
        for candidate, misfit in self._candidates():
            if misfit < least:
                found, least = candidate, BETTER * misfit
        if found:
            return found
        rough = np.abs(np.diff(self.rate, 2, axis=0)) / self.allowed.rate
        if self.turned is not None:
            rough = np.hstack([rough, np.abs(np.diff(self.turned, 2, axis=0)) / self.allowed.attitude])
        if len(rough) > 10 and np.median(rough, axis=0).max() > 0.5:
            return cause("noise")
        agree = self._kinematic(self.rate, self.turned) < 0.5 and self.impulses is not None
        return cause("disturbance" if agree else "sensors")

    def _candidates(self) -> Iterator[tuple[Cause, float]]:
        """The likeliest first."""
        rate, attitude = self.rate, self.attitude
        moved = np.ptp(rate, axis=0) > 0.3 * np.ptp(rate, axis=0).max()
        for signs in _FLIPS:
            if (wrong := moved & (np.array(signs) < 0)).any():
                yield cause("sign", _names(wrong)), self._misfit(rate=rate * signs)
        yield cause("units", "57.3"), self._misfit(rate=np.radians(rate))
        if attitude is not None:
            for turn in (rotation.conjugate(attitude), attitude):
                yield cause("frame"), self._misfit(rate=rotation.rotate(turn, rate))
            yield cause("inverse"), self._misfit(turned=_turned(rotation.conjugate(attitude)))
            for shift in (-1, 1):
                yield cause("order"), self._misfit(turned=_turned(np.roll(attitude, shift, axis=1)))
        if self.impulses is not None:
            yield from self._actuator_candidates(self.impulses)
        for swap in _SWAPS:
            yield cause("axes", _mapping(swap)), self._misfit(rate=rate @ swap.T)
        if self.turned is not None:
            by_rate = self._integral(rate)
            scale = np.sum(by_rate * self.turned) / np.sum(self.turned**2)
            if scale > 0 and not 0.8 < scale < 1.25:
                yield cause("units", f"{scale:.3g}"), self._misfit(rate=rate / scale)
            for swap in (*map(np.diag, _FLIPS), *_SWAPS):
                if np.linalg.det(swap) > 0:
                    yield cause("attitude axes", _mapping(swap)), self._misfit(turned=self.turned @ swap.T)
            bias = (by_rate[-1] - self.turned[-1]) / np.ptp(self.time)
            yield cause("bias"), self._misfit(rate=rate - bias)

    def _actuator_candidates(self, impulses: Array) -> Iterator[tuple[Cause, float]]:
        response = self._response(self.rate) @ self.inertia
        response, centred = response - response.mean(axis=0), impulses - impulses.mean(axis=1, keepdims=True)
        power = np.sum(centred**2, axis=1)
        gains = np.sum(centred * response, axis=1) / power
        gains = gains[np.nan_to_num(gains**2 * power).sum(axis=1).argmax()]  # at the lag that fits best
        tried = np.ptp(impulses[0] @ self.inverse, axis=0) + np.ptp(self.rate, axis=0) > 2 * self.allowed.rate
        # On an axis that the torque hardly tried, the response is the disturbance's.
        tried &= np.ptp(
            impulses[0], axis=0
        ) > 2 * self.allowed.disturbance * self.inertia.diagonal() * np.ptp(self.time)
        gains = np.where(tried, gains, 1)
        misfit = self._misfit(impulses=impulses * gains)
        if (backwards := gains < -2 * DEAD).any():
            yield cause("actuator sign", _names(backwards)), misfit
        elif (dead := gains < DEAD).any():
            yield cause("dead actuator", _names(dead)), misfit
        elif tried.any():
            worst = int(np.abs(np.log(gains)).argmax())
            yield cause("inertia", f"{'xyz'[worst]} is {gains[worst]:.2g}"), misfit
        for swap in _SWAPS:
            yield cause("actuator axes", _mapping(swap)), self._misfit(impulses=impulses @ swap.T)

    def _misfit(
        self, rate: Array | None = None, turned: Array | None = None, impulses: Array | None = None
    ) -> float:
        rate = self.rate if rate is None else rate
        kinematic = self._kinematic(rate, self.turned if turned is None else turned)
        return kinematic + self._dynamic(rate, self.impulses if impulses is None else impulses)

    def _integral(self, values: Array) -> Array:
        return _running(self.steps * (values[1:] + values[:-1]) / 2)

    def _response(self, rate: Array) -> Array:
        """The rate, less what the gyroscopic torque added."""
        return rate + self._integral(np.cross(rate, rate @ self.inertia + self.momentum)) @ self.inverse

    def _kinematic(self, rate: Array, turned: Array | None) -> float:
        if turned is None:
            return 0.0
        # A slow body turns little before a fault, so a fixed unit would leave the attitude no say.
        unit = min(self.allowed.attitude, float(self.allowed.rate.min() * np.ptp(self.time)))
        return self._spread((turned - self._integral(rate)) / unit)

    def _dynamic(self, rate: Array, impulses: Array | None) -> float:
        if impulses is None:
            return 0.0
        left = self._response(rate) - impulses @ self.inverse
        time = (self.time - self.time.mean())[:, None]
        trend = np.sum(time * left, axis=1, keepdims=True) / np.sum(time**2)
        left -= time * np.clip(trend, -self.allowed.disturbance, self.allowed.disturbance)
        return min(map(self._spread, left / self.allowed.rate))

    def _spread(self, values: Array) -> float:
        return float(np.sqrt(values.var(axis=0) @ self.allowed.axes))
