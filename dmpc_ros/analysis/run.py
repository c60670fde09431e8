"""A recorded run as arrays, with the state, h and V recomputed from the measurements."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from dmpc_ros import resources, rotation
from dmpc_ros.analysis.recorded import Recorded, finite, valid, while_steering
from dmpc_ros.bags.timeline import SKEW, Signal
from dmpc_ros.bags.topics import CONES
from dmpc_ros.certificate import Certificate, load_certificate
from dmpc_ros.control import CERTIFIED
from dmpc_ros.control.pointing.arguments import IDENTITY
from dmpc_ros.control.supervision.decision import UNPROVED
from dmpc_ros.control.supervision.inputs import exceeds
from dmpc_ros.control.supervision.supervisor import covered
from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.simulation.metrics import cone_clearance
from dmpc_ros.simulation.plant import body_state


@dataclass(frozen=True, eq=False)
class Run:
    """Arrays have one row for each valid rate message; a `Signal` keeps the times of its own topic.

    Units are SI, times count from the first rate message, and quaternions are x, y, z, w, body to world.
    Where the attitude is not known, it and all that depends on it are NaN.
    """

    path: Path
    certificate: Certificate
    topics: dict[str, str]  # by role
    start: float  # s; time zero on the bag's clock
    time: np.ndarray  # (N,)
    rate: np.ndarray  # (N, 3), in the body frame
    attitude: np.ndarray  # (N, 4)
    target: np.ndarray  # (N, 4)
    state: np.ndarray  # (N, n), measured from the target; a planar vehicle's is about its axis alone
    governed_state: np.ndarray  # (N, n), measured from the governor's reference where the bag has it
    barrier: np.ndarray  # (N,), h of the governed state
    value: np.ndarray  # (N,), V of the governed state
    measured_attitude: Signal | None
    torque: Signal | None
    disturbance: Signal | None  # as a simulated plant published it
    status: dict[str, Signal]  # by field of ControllerStatus; empty without that topic
    losses: list[str]  # what was recorded but cannot be had from the bag
    notes: list[str]
    directions: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 3)))  # (N, c, 3), world frame
    clearance: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # (N, c), negative if broken
    wheel_torque: Signal | None = None
    wheel_momentum: Signal | None = None

    @cached_property
    def signals(self) -> dict[str, Signal]:
        """The periodic topics that the bag has, by role."""
        signals = {
            "rate": Signal(self.time, self.rate),
            "attitude": self.measured_attitude,
            "torque": self.torque,
            "status": self.status.get("mode"),
            "wheel momentum": self.wheel_momentum,
        }
        return {role: signal for role, signal in signals.items() if signal}

    @cached_property
    def mode(self) -> Signal | None:
        """The status's mode, with "unproved" for a certified step that was late, or on old data."""
        if not self.status:
            return None
        told = {name: signal.values for name, signal in self.status.items()}
        old = exceeds(told["state_age"], covered(self.certificate)[1])  # an older bag has no flag for it
        late = old | (told["hold_exceeded"] > 0) | (told.get("age_exceeded", 0) > 0)
        shown = np.where(late & (told["mode"] == CERTIFIED), UNPROVED, told["mode"])
        return Signal(self.status["mode"].time, shown)

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first and the last message of `signals`."""
        times = [signal.time for signal in self.signals.values()]
        return float(min(time[0] for time in times)), float(max(time[-1] for time in times))


@np.errstate(over="ignore", invalid="ignore")  # a broken sensor can give any number
def load_run(
    path: str | Path,
    certificate: Certificate | str | Path | None = None,
    *,
    topics: Mapping[str, str] | None = None,
    namespace: str = "",
    rate_frame: str = "body",
    mounting: Sequence[float] = IDENTITY,
) -> Run:
    """Read the bag at `path`.

    `certificate`, which may be a shipped one's name, replaces the one in the bag. `topics` names topics by
    role, such as {"rate": "/imu"}, and `namespace` picks one spacecraft of several. `rate_frame` and
    `mounting` are as for the controller node.
    """
    if isinstance(certificate, str | Path):
        certificate = load_certificate(resources.find(str(certificate), ["certificates/"]))
    bag = Recorded(path, topics=topics, namespace=namespace, rate_frame=rate_frame, mounting=mounting)
    certificate = _choose_certificate(bag, certificate)
    problem, status = certificate.problem, bag.status
    rate, attitude, measured = bag.state(problem.period)
    time = rate.time

    target = _steered_to(bag, "target", time)
    target = _asked_for(bag, problem, time) if target is None else target
    reference = _steered_to(bag, "reference", time)
    governed_state = _state(problem, attitude, rate.values, target if reference is None else reference)
    error = governed_state.copy()
    if reference_rate := finite(status.get("reference_rate"), 3):
        error[:, :3] -= reference_rate.held(time)
    directions = _directions(bag, problem, time)
    return Run(
        path=bag.path,
        certificate=certificate,
        topics=bag.topics,
        start=bag.start,
        time=time,
        rate=rate.values,
        attitude=attitude,
        target=target,
        state=_state(problem, attitude, rate.values, target),
        governed_state=governed_state,
        barrier=certificate.barrier(governed_state),
        value=certificate.value(error),
        measured_attitude=measured,
        torque=bag.torque,
        disturbance=bag.signal("disturbance", "vector"),
        status=status,
        losses=bag.losses,
        notes=bag.notes,
        directions=directions,
        clearance=cone_clearance(problem, attitude, directions) if problem.cones else directions[..., 0],
        wheel_torque=_wheel_torque(bag, problem),
        wheel_momentum=bag.wheel_momentum(len(problem.wheels.axes)) if problem.wheels else None,
    )


def _choose_certificate(bag: Recorded, given: Certificate | None) -> Certificate:
    if given and any(text != given.to_text() for text in bag.certificate_texts):
        bag.notes.append("The bag carries another certificate; the run is judged by the one that was given.")
    if (given := given or bag.certificate()) is None:
        count = "more than one" if bag.certificate_texts else "no"
        raise InputError(f"{bag.path} carries {count} certificate: give the run's with --certificate")
    if not given.problem.is_spacecraft:
        raise InputError("the certificate is of a custom system; a bag is analysed as a spacecraft's")
    return given


def _state(problem: Problem, attitude: np.ndarray, rate: np.ndarray, origin: np.ndarray) -> np.ndarray:
    if (axis := problem.planar_axis) is not None:  # a wobble is no error
        rate = rate * np.eye(3)[axis]
    return body_state(problem, attitude, rate, origin)


def _steered_to(bag: Recorded, name: str, time: np.ndarray) -> np.ndarray | None:
    """The status's target or reference at each time."""
    found = valid(while_steering(bag.status, name), name, notes=[]) if bag.status else None
    if found is None:
        return None
    rate = finite(bag.status.get(f"{name}_rate"), 3)
    if rate is None:
        return found.held(time)
    turning = rate.held(found.time)
    if name == "reference":  # its rate is in its own frame, and it stops with the controller
        return _moving(found, rotation.rotate(found.values, turning), time, found.interval)
    return _moving(found, turning, time)


def _asked_for(bag: Recorded, problem: Problem, time: np.ndarray) -> np.ndarray:
    """The target topics' word at each time: the identity until one arrives, unless it is there at once."""
    motion = bag.signal("target_motion", "vector")
    times, targets, rates = [], [], []
    for role in ("target", "target_motion"):
        if found := valid(bag.signal(role, "orientation"), "target", bag.notes):
            own = motion.held(found.time) if motion and role != "target" else np.zeros((len(found.time), 3))
            times.append(found.time)
            targets.append(found.values)
            rates.append(rotation.rotate(found.values, np.nan_to_num(own)))  # a twist is in the child frame
    if not times and problem.has_attitude and not bag.status and bag.possible_targets:
        spare = " or ".join(bag.possible_targets)
        bag.notes.append(f"The target is taken to be the identity. If {spare} has it, use --target-topic.")
    if not times or min(first[0] for first in times) > SKEW:
        times, targets, rates = (
            [np.zeros(1), *times],
            [np.array([IDENTITY]), *targets],
            [np.zeros((1, 3)), *rates],
        )
    order = np.argsort(np.concatenate(times), kind="stable")
    return _moving(
        Signal(np.concatenate(times), np.vstack(targets)).select(order), np.vstack(rates)[order], time
    )


def _moving(attitudes: Signal, rates: np.ndarray, time: np.ndarray, longest: float = np.inf) -> np.ndarray:
    """The latest attitude at each time, turned on at its rate, which is in the world frame."""
    row = Signal(attitudes.time, np.arange(len(rates))).held(time)
    if not rates.any():
        return attitudes.values[row]
    half = rates[row] * np.clip(time - attitudes.time[row], -longest, longest)[:, None] / 2
    angle = np.linalg.norm(half, axis=1, keepdims=True)
    return rotation.multiply(np.hstack([half * np.sinc(angle / np.pi), np.cos(angle)]), attitudes.values[row])


def _directions(bag: Recorded, problem: Problem, time: np.ndarray) -> np.ndarray:
    """Each cone's direction at each time: the controller's, else its topic's, else the problem's."""
    directions = np.empty((len(time), len(problem.cones), 3))
    for number, cone in enumerate(problem.cones):
        directions[:, number] = cone.direction
        recorded, since = finite(bag.signal(CONES + cone.name, "vector"), 3), None
        if "cones" in bag.status and (named := bag.status["cones"].values == cone.name).any():
            (rows, places), told = np.nonzero(named), bag.status["directions"]
            if places.max() < told.values.shape[1]:
                recorded, since = finite(Signal(told.time[rows], told.values[rows, places]), 3), -np.inf
        if recorded and recorded.values.any():
            recorded = recorded.select(np.flatnonzero(recorded.values.any(axis=1)))
            known = time >= (since or recorded.time[0])
            directions[known, number] = recorded.held(time[known])
    return directions / np.linalg.norm(directions, axis=2, keepdims=True)


def _wheel_torque(bag: Recorded, problem: Problem) -> Signal | None:
    """As sent to the wheels, else as the status tells it, else the torque's allocation."""
    if not problem.wheels:
        return None
    for found in (bag.signal("wheel_commands", "numbers"), bag.status.get("wheel_torque")):
        if found and found.values.shape[1:] == problem.wheels.torque_limits.shape:
            return found
    return bag.torque and Signal(bag.torque.time, -bag.torque.values @ problem.wheels.allocation.T)
