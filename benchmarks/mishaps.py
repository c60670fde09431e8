"""Faults of sensors and actuators, and harmless upsets, flown in closed loop under the supervisor."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dmpc_ros import Certificate, Problem, rotation
from dmpc_ros.control.supervision.inputs import Frames, StateInputs, default_timeout
from dmpc_ros.control.supervision.monitor import Monitor
from dmpc_ros.control.supervision.supervisor import Supervisor
from dmpc_ros.control.supervision.tolerances import Tolerances
from dmpc_ros.rotation import Array
from dmpc_ros.simulation.disturbances import make_disturbance
from dmpc_ros.simulation.plant import RigidBody
from dmpc_ros.simulation.plant.uncertain import make_body
from dmpc_ros.simulation.trajectory import Trajectory

Sample = tuple[Array, Array]  # an attitude and a rate
Sensor = Callable[[Array, Array, Sample, float], list[Sample]]
IDENTITY, REST = np.array([0.0, 0.0, 0.0, 1.0]), np.zeros(3)
START = 100.0  # s on the controller's clock


def euler(roll: float = 0.0, pitch: float = 0.0, yaw: float = 0.0) -> Array:
    return rotation.quaternion_from_euler(np.radians([roll, pitch, yaw]))


@dataclass
class Mishap:
    """From its onset on. `first` is the sample at the onset, and `since` the time from it."""

    causes: tuple = ()  # those that the monitor may name; none if it must only warn
    sensor: Sensor = lambda q, w, first, since: [(q, w)]  # the messages of one period
    actuator: Callable = lambda torque: torque
    push: Callable = lambda since, problem: REST  # N m, from outside
    onset: str = "start"  # or "early" in the acceleration, or at the "cruise"
    start: np.ndarray = field(default_factory=euler)
    target: np.ndarray = field(default_factory=lambda: euler(yaw=60))
    inertia: float = 1.0  # the true one over the stated


def sensor(change: Callable[[Array, Array], Sample]) -> Sensor:
    return lambda q, w, first, since: [change(q, w)]


def freeze(q: Array, w: Array, first: Sample, since: float) -> list[Sample]:
    return [first]


def parked(q: Array, w: Array, first: Sample, since: float) -> list[Sample]:
    """Either publisher's message may come last."""
    return [(q, w), first][:: 1 if math.sin(1e3 * since) > 0 else -1]


def knock(share: float) -> Callable[[float, Problem], Array]:
    """A change of the yaw rate by this share of its limit, within one period."""
    return lambda since, problem: (
        problem.inertia[2] * share * problem.state_limits[2] / problem.period * (since < problem.period / 2)
    )


def gust(since: float, problem: Problem) -> Array:
    """Ten times the bound, against the slew, for as long as one event lasts."""
    return np.array([0, 0, -10 * problem.disturbance_bound]) * (since < Tolerances.of(problem).brief)


def jump(q: Array, w: Array, first: Sample, since: float) -> list[Sample]:
    return [(rotation.multiply(euler(yaw=-5), q), w)]


def glitch(q: Array, w: Array, first: Sample, since: float) -> list[Sample]:
    return [(q if since else rotation.multiply(euler(roll=180), q), w)]


HOLDING = {"start": euler(yaw=60), "onset": "early"}
ROLLED = {"start": euler(roll=90), "target": euler(roll=90, yaw=60)}
SKEW = {"start": euler(40, 30, 20), "target": euler(40, 30, 110)}
DEFAULT_MESSAGE = sensor(lambda q, w: (IDENTITY, REST))
REPORTED = {
    "freezes in the slew": Mishap(("frozen",), freeze, onset="early"),
    "twist always zero": Mishap(("zero rate",), sensor(lambda q, w: (q, REST))),
    "rate times (1, -1, -1)": Mishap(("sign",), sensor(lambda q, w: (q, w * [1, -1, -1]))),
    "second publisher, parked": Mishap(("second publisher",), parked),
    "default message while holding": Mishap(("dropout",), DEFAULT_MESSAGE, **HOLDING),
    "world-frame rates, rolled 90 deg": Mishap(
        ("frame",), sensor(lambda q, w: (q, rotation.rotate(q, w))), **ROLLED
    ),
    "rate in deg/s": Mishap(("units",), sensor(lambda q, w: (q, np.degrees(w))), target=euler(yaw=30)),
}
OTHERS = {
    "freezes at the cruise": Mishap(("frozen",), freeze, onset="cruise"),
    "freezes while holding": Mishap(("frozen",), freeze, **HOLDING),
    "default message at the cruise": Mishap(("dropout",), DEFAULT_MESSAGE, onset="cruise"),
    "gyro alone freezes": Mishap(("frozen",), lambda q, w, first, since: [(q, first[1])], onset="early"),
    "attitude always the identity": Mishap(("frozen",), sensor(lambda q, w: (IDENTITY, w))),
    "gyro's y and z swapped": Mishap(("axes",), sensor(lambda q, w: (q, w[[0, 2, 1]]))),
    "rate at a third of its size": Mishap(("units",), sensor(lambda q, w: (q, w / 3))),
    "attitude inverted": Mishap(("inverse",), sensor(lambda q, w: (rotation.conjugate(q), w)), **SKEW),
    "quaternion with w first": Mishap(("order",), sensor(lambda q, w: (np.roll(q, 1), w)), **SKEW),
    "dead actuator": Mishap(("dead actuator", "no motion"), actuator=lambda torque: torque * [1, 1, 0]),
    "actuator reversed": Mishap(("actuator sign",), actuator=lambda torque: -torque),
    "inertia a third of the stated": Mishap(("inertia",), inertia=1 / 3),
}
HARMLESS = {
    "knock while holding": Mishap(push=knock(0.5), **HOLDING),
    "knock at the cruise": Mishap(push=knock(-0.5), onset="cruise"),
    "knock beyond the rate limit": Mishap(push=knock(1.5), **HOLDING),
    "brief excess of disturbance": Mishap(push=gust, onset="cruise"),
    "estimator jumps 5 deg": Mishap(sensor=jump, onset="cruise"),
    "one flipped pose": Mishap(sensor=glitch, **HOLDING),
}


@dataclass
class Outcome:
    decisions: list
    cause: str  # that the monitor named; "" with no fault
    delay: float  # s from the onset to the last decision
    peak: float  # of the true rate over its limit, until the last torque had acted
    supervisor: Supervisor
    rows: list  # time, and the attitude and rate as they were sent


def fly(
    certificate: Certificate,
    mishap: Mishap,
    seed: int = 0,
    errors: str = "random",
    monitor: str = "fault",
    spans: float = 20,
) -> Outcome:
    """Fly until a latched fault, or for `spans` times what the body needs to reach its rate limit."""
    problem = certificate.problem
    body = make_body(certificate, errors, inertia_error=mishap.inertia - 1)
    body.draw(seed)
    body.reset(np.r_[REST, rotation.mrp_from_quaternion(mishap.start)])
    disturbance = make_disturbance("uniform", certificate, seed)
    timeout = default_timeout(problem.period, problem.uncertainty.latency)
    inputs = StateInputs(Frames(), timeout, has_wheels=bool(problem.wheels))
    supervisor = Supervisor(certificate, inputs, solver="exact", monitor=monitor)
    supervisor.set_target(mishap.target)

    limits, span = problem.state_limits[:3], 5 * Tolerances.of(problem).brief
    early = min(5.0, 0.22 * limits[2] * problem.inertia[2, 2] / problem.input_limits[2])
    decisions, rows, peak, onset, first, last_share = [], [], 0.0, None, None, 0.0
    while body.time < (onset or 0) + spans * span:
        attitude, rate, wheels = (part.copy() for part in body.measure())
        share = abs(body.rate[2]) / limits[2]
        cruising = share > 0.5 and share - last_share < 0.01 * problem.period / span
        due = {"start": True, "early": body.time >= early, "cruise": cruising}[mishap.onset]
        if onset is None and due:
            onset, first = body.time, (attitude, rate)
        since, last_share, now = body.time - (onset or 0), share, START + body.time
        for message in mishap.sensor(attitude, rate, first, since) if first else [(attitude, rate)]:
            inputs.attitude.put(message[0], now - body.age, now)
            inputs.rate.put(message[1], now - body.age, now)
        inputs.wheel_momentum.put(wheels, now - body.age, now)
        rows.append((body.time, *message))
        decisions.append(supervisor.step(now))
        torque, outside = np.array(decisions[-1].torque), disturbance(body)
        body.command(mishap.actuator(torque) if first else torque)
        if decisions[-1].latched:
            break
        peak = max(peak, _advance(body, outside + (mishap.push(since, problem) if first else 0)))
    for _ in range(math.ceil(problem.uncertainty.latency / problem.period)):
        peak = max(peak, _advance(body, disturbance(body)))
    if onset is None:
        raise RuntimeError("the slew never reached a cruise")
    finding = supervisor.monitor and supervisor.monitor.finding
    return Outcome(decisions, finding.cause.name if finding else "", since, peak, supervisor, rows)


def _advance(body: RigidBody, disturbance: Array) -> float:
    body.advance(disturbance)
    return float(np.max(np.abs(body.rate) / body.problem.state_limits[:3]))


def replay(monitor: Monitor, run: Trajectory) -> tuple[bool, bool]:
    """Show the monitor what a simulated run's controller saw. Return whether it warned, and faulted."""
    seen, age = run.measured, run.age
    if seen is None:
        wheels = [] if run.wheel_momentum is None else [run.wheel_momentum]
        seen, age = np.hstack([run.state[:, :3], run.attitude, *wheels]), np.zeros(len(run.time))
    monitor.clear()
    warned = False
    for sample, torque, old in zip(seen.tolist(), [None, *run.torque.tolist()], age.tolist()):
        monitor.observe(sample[3:7], sample[:3], torque, sample[7:], age=old)
        warned = warned or bool(monitor.warning)
    return warned, monitor.finding is not None
