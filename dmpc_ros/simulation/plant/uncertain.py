"""A spacecraft with the errors that its problem states under `uncertainty`, and never larger ones."""

import math
from typing import Any

import casadi
import numpy as np
from casadi import SX
from numpy.typing import ArrayLike

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.engine import Values
from dmpc_ros.control.pointing.quaternions import product, unit
from dmpc_ros.errors import InputError
from dmpc_ros.simulation.disturbances import BLOCK, uniform_in_ball
from dmpc_ros.simulation.plant import Gauge, Plant, RigidBody, adversary
from dmpc_ros.simulation.seeds import Stream, generator

ERRORS = ("none", "random", "hostile")
INSIDE = 1 - 1e-9  # of each bound, so that rounding cannot pass it
SPELL = 12  # periods: the mean time for which a hostile error keeps to one tactic
FEINTS = 0.15  # the share of those spells in which it does the opposite


def error_kind(name: str) -> str:
    """Return the entry of ERRORS that `name` spells, in any letter case."""
    kind = str(name).strip().lower()
    if kind not in ERRORS:
        raise InputError(f"errors must be one of {', '.join(ERRORS)}, not {name!r}")
    return kind


def make_body(certificate: Certificate, errors: str = "none", **options: Any) -> RigidBody:
    """Return a spacecraft with one of ERRORS. `options` are those of RigidBody."""
    if error_kind(errors) == "none" or not certificate.problem.uncertainty:
        return RigidBody(certificate.problem, **options)
    return UncertainBody(certificate, hostile=error_kind(errors) == "hostile", **options)


class UncertainBody(RigidBody):
    """Its sensors err and are late, its actuators too, and `draw` gives it an inertia of its own.

    The seed splits the latency into a part before the controller and a part after it. Each varies from
    step to step, and nothing overtakes. A step is integrated in pieces, which end where a sample is taken
    and where a late command begins to act, so that no state is interpolated.

    Random errors are a bias plus noise. Hostile ones are at their bounds: the sensors hide the approach
    to the nearest limit or cone, the torque errs toward it, and the latency is at its longest. In short
    spells the sensors overstate instead, or the latency drops to nothing.
    """

    def __init__(self, certificate: Certificate, *, hostile: bool, substeps: int = 1, **options: Any) -> None:
        self._certificate, self._hostile, self._substeps = certificate, hostile, substeps
        self._bounds = certificate.problem.uncertainty
        self._seed = 0
        super().__init__(certificate.problem, substeps=substeps, **options)

    @property
    def _depth(self) -> int:
        """How many past steps the latency can reach."""
        return int(self._bounds.latency / self.step + 1e-9)

    def _memory_sizes(self) -> dict[str, int]:
        size, drives = 7 + self.n_wheels, self.n_wheels or 3
        return {
            "coordinates": size,
            "seen": size + 1,  # a sample: coordinates, then their age in steps
            "switch_rate": 3,  # the body rate when the torque last changed
            "harm": 3,  # the direction of a hostile torque
            "acting": drives,
            "behind": 2,  # whole steps by which the sample seen and the acting command lag
            "samples": (size + 1) * self._depth,
            "commands": drives * self._depth,
        }

    def _given_sizes(self) -> dict[str, int]:
        # draws: two shares of the latency's parts, and the rate's and attitude's errors over their bounds
        return super()._given_sizes() | {"draws": 8, "latency": 2, "misalignment": 9}

    def _prepare(self) -> None:
        super()._prepare()
        self._draws, self._seen = self.machine.input["draws"], self.machine.memory["seen"]
        self.watched = self.machine.state[: len(self.coordinates) + len(self._seen) + 3]
        self._first_look = Gauge(
            self, lambda x, given: casadi.vertcat(*self._look(x, given, casadi.vertcat(x, 0)))
        )
        self.draw(0)

    def _next(self, memory: Values, given: Values) -> Values:
        delays = given["draws"][:2] * given["latency"]
        behind = casadi.fmin(casadi.floor(delays), memory["behind"] + 1)
        parts = casadi.fmin(delays - casadi.floor(delays), given["latency"] - casadi.floor(given["latency"]))
        commands = [self._drive(given), *_split(memory["commands"], self._depth)]
        acting = _pick(commands, behind[1])
        x = memory["coordinates"]
        old, new = (self._delivered(drive, memory, given) for drive in (memory["acting"], acting))
        if self._bounds.latency:
            sampled, switched = (1 - parts[0]) * self.step, parts[1] * self.step
            first, last = casadi.fmin(sampled, switched), casadi.fmax(sampled, switched)
            early = self._moved(x, given, old, first)
            late = self._moved(early, given, casadi.if_else(sampled < switched, old, new), last - first)
            end = self._moved(late, given, new, self.step - last)
            sample = casadi.if_else(sampled < switched, early, late)
            x = casadi.if_else(sampled < switched, late, early)
        else:
            sample = end = self._moved(x, given, new, self.step)
        older = casadi.DM([0] * end.numel() + [1])
        samples = [
            casadi.vertcat(sample, parts[0]),
            *(s + older for s in _split(memory["samples"], self._depth)),
        ]
        seen, harm = self._look(end, given, _pick(samples, behind[0]))
        return {
            "coordinates": end,
            "seen": seen,
            "switch_rate": x[:3],
            "harm": harm,
            "acting": acting,
            "behind": behind,
            "samples": casadi.vertcat(SX(0, 1), *samples[:-1]),
            "commands": casadi.vertcat(SX(0, 1), *commands[:-1]),
        }

    def _delivered(self, drive: SX, memory: Values, given: Values) -> SX:
        """Add the torque's error. Wheels deliver it themselves, so the total momentum is conserved."""
        torque = self._on_body(drive)
        if self._hostile:
            error = casadi.norm_2(torque) * memory["harm"]
        else:
            error = given["misalignment"].reshape((3, 3)) @ torque
        error *= INSIDE * self._bounds.torque
        return drive + (-casadi.DM(self._wheels.allocation) @ error if self._wheels else error)

    def _look(self, now: SX, given: Values, sample: SX) -> tuple[SX, SX]:
        """Return what the sensors make of a sample, and where a hostile torque pushes next."""
        draws, push = given["draws"], SX.zeros(3)
        rate_error, turn = draws[2:5], draws[5:8]
        if self._hostile:
            slope = unit(adversary.harm(self._certificate, self, now, given)[:3])
            # An axis that the nearest barrier ignores is turned against its own limit.
            rate_error = -draws[2] * casadi.sign(slope + 1e-9 * unit(now[:3]))
            turn = -draws[5] * (adversary.nearest_cone(self, now, given)[1] if self.problem.cones else slope)
            push = unit(given["mobility"].reshape((3, 3)) @ slope)
        seen, turn = SX(sample), math.sin(INSIDE * min(self._bounds.attitude, math.pi) / 2) * turn
        seen[:3] += INSIDE * np.asarray(self._bounds.rate) * rate_error
        seen[3:7] = product(sample[3:7], casadi.vertcat(turn, casadi.sqrt(1 - casadi.sumsqr(turn))))
        return seen, push

    def draw(self, seed: int) -> None:
        self._seed, rng = seed, generator(seed, Stream.VEHICLE)
        axes = np.linalg.qr(rng.normal(size=(3, 3)))[0]
        if self._hostile:  # all light, all heavy, or light about some axes and heavy about the others
            shares = np.array([[-1, -1, -1], [1, 1, 1], [-1, 1, 1], [-1, -1, 1]][rng.integers(4)])
            before = np.clip(rng.uniform(-1, 2), 0, 1)
        else:
            shares, before = rng.uniform(-1, 1, 3), rng.random()
        root = np.linalg.cholesky(self._inertia)
        self.inertia = root @ (axes * (1 + INSIDE * self._bounds.inertia * shares)) @ axes.T @ root.T
        steps = min(self._bounds.latency / self.step + 1e-9, self._depth + INSIDE)
        self.machine.input["latency"][:] = before * steps, (1 - before) * steps
        skew = rng.normal(size=(3, 3))
        self.machine.input["misalignment"][:] = (rng.random() * skew / np.linalg.norm(skew, 2)).ravel()
        self._noisiness, self._bias = rng.random(), _errors_within_bounds(rng, 1)

    def draws(self, block: int) -> np.ndarray:
        """Return the `draws` of BLOCK periods, a row for each. Finer substeps repeat them."""
        rng = generator(self._seed, Stream.ERRORS, block)
        if not self._hostile:
            errors = self._bias + self._noisiness * (_errors_within_bounds(rng, BLOCK) - self._bias)
            return np.hstack([rng.random((BLOCK, 2)), errors])
        spell: np.ndarray = np.cumsum(rng.random((BLOCK, 4)) < 1 / SPELL, axis=0)
        earnest = np.take_along_axis(rng.random((BLOCK + 1, 4)) >= FEINTS, spell, axis=0)
        return np.hstack([earnest[:, :2], np.repeat(2.0 * earnest[:, 2:] - 1, 3, axis=1)])

    def reset(self, state: ArrayLike, wheel_momentum: ArrayLike | None = None) -> None:
        self.machine.reset()
        super().reset(state, wheel_momentum)
        memory, self._table = self.machine.memory, self.draws(0)
        self._draws[:] = self._table[0]
        memory["switch_rate"][:] = self.coordinates[:3]
        memory["samples"][:] = np.tile([*self.coordinates, 0], self._depth)
        memory["behind"][:] = 0, self._depth  # no sample is older than the start
        memory["seen"][:], memory["harm"][:] = np.split(self._first_look(), [-3])

    def advance(self, disturbance: ArrayLike) -> None:
        period, substep = divmod(self._steps, self._substeps)
        if period and not substep:
            block, row = divmod(period, BLOCK)
            if not row:
                self._table = self.draws(block)
            self._draws[:] = self._table[row]
        Plant.advance(self, disturbance)

    def measure(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._seen[3:7], self._seen[:3], self._seen[7:-1]

    @property
    def age(self) -> float:
        return float(self._seen[-1] * self.step)


def _errors_within_bounds(rng: np.random.Generator, count: int) -> np.ndarray:
    """Draw errors of the rate in the unit cube, beside errors of the attitude in the unit ball."""
    return np.hstack([rng.uniform(-1, 1, (count, 3)), uniform_in_ball(rng, count, 3, 2)])


def _split(queue: SX, count: int) -> list[SX]:
    return casadi.vertsplit(queue, queue.numel() // count) if count else []


def _pick(entries: list[SX], index: SX) -> SX:
    chosen = entries[0]
    for number, entry in enumerate(entries[1:], 1):
        chosen = casadi.if_else(index >= number, entry, chosen)
    return chosen
