"""A recorded run as arrays, with the state, h and V recomputed from the measurements."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from dmpc_ros.bags.streams import Bag, Stream, read_bag
from dmpc_ros.bags.timeline import SKEW, Signal, interpolate_attitude, make_timeline
from dmpc_ros.bags.topics import find_topics, possible_targets
from dmpc_ros.certificate import Certificate, load_certificate
from dmpc_ros.control.pointing.arguments import IDENTITY, UNIT_TOLERANCE
from dmpc_ros.control.supervision.inputs import Frames
from dmpc_ros.errors import InputError
from dmpc_ros.simulation.plant import body_state

_NO_TURN = Signal(np.zeros(1), np.array([IDENTITY]))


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
    state: np.ndarray  # (N, n), measured from the target
    governed_state: np.ndarray  # (N, n), measured from the governor's reference where the bag has it
    barrier: np.ndarray  # (N,), h of the governed state
    value: np.ndarray  # (N,), V of the governed state
    measured_attitude: Signal | None
    torque: Signal | None
    disturbance: Signal | None  # as a simulated plant published it
    status: dict[str, Signal]  # by field of ControllerStatus; empty without that topic
    losses: list[str]  # what was recorded but cannot be had from the bag
    notes: list[str]

    @cached_property
    def signals(self) -> dict[str, Signal]:
        """The periodic topics that the bag has, by role."""
        signals = {
            "rate": Signal(self.time, self.rate),
            "attitude": self.measured_attitude,
            "torque": self.torque,
            "status": self.status.get("mode"),
        }
        return {role: signal for role, signal in signals.items() if signal}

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

    `certificate` replaces the one in the bag. `topics` names topics by role, such as {"rate": "/imu"}, and
    `namespace` picks one spacecraft of several. `rate_frame` and `mounting` are as for the controller node.
    """
    frames = Frames(mounting=tuple(mounting), rate_frame=rate_frame)
    if isinstance(certificate, str | Path):
        certificate = load_certificate(certificate)
    bag = read_bag(path)
    streams = find_topics(bag, topics or {}, namespace)
    losses, notes = list(bag.damage), list(bag.notes)
    losses += [
        f"{s.unreadable} messages of {s.topic} cannot be decoded" for s in streams.values() if s.unreadable
    ]
    streams = {role: stream for role, stream in streams.items() if len(stream.received)}
    if "rate" not in streams:
        raise InputError(f"{path} has no readable body rate: {'; '.join(losses)}")
    names = {role: stream.topic for role, stream in streams.items()}
    certificate = _choose_certificate(bag, certificate, streams.pop("certificate", None), notes)
    problem = certificate.problem
    aimless = problem.has_attitude and not streams.keys() & {"status", "target"}
    if aimless and (spare := possible_targets(bag, streams, namespace)):
        notes.append(
            f"The target is taken to be the identity. If {' or '.join(spare)} has it, use --target-topic."
        )

    timeline = make_timeline(streams)
    notes += timeline.notes
    if timeline.steps_back:
        losses.append("the bag's clock steps back, so the order of its messages is lost")

    def signal(role: str, field: str) -> Signal | None:
        if role not in streams:
            return None
        time = timeline.times[role]
        return Signal(time, streams[role].fields[field]).select(np.argsort(time, kind="stable"))

    measured = _valid(signal("attitude", "orientation"), "attitude", notes)
    if measured:
        measured = Signal(measured.time, frames.attitude(measured.values))
    sensed = _valid(signal("rate", "vector"), "rate", notes)
    if sensed and rate_frame == "world":
        if not measured:
            raise InputError(
                f"{path} has no attitude, which is needed to turn world-frame rates into body rates"
            )
        sensed = sensed.select(measured.covers(sensed.time, problem.period))
    if not sensed or not len(sensed.time):
        raise InputError(f"{path}: {names['rate']} has no usable rate; name another topic with --rate-topic")

    time = sensed.time
    attitude = np.full((len(time), 4), np.nan)
    if measured:
        known = measured.covers(time, problem.period)
        attitude[known] = interpolate_attitude(measured, time[known])
    rate = frames.rate(sensed.values, attitude)

    fields = streams["status"].fields if "status" in streams else ()
    status = {name: found for name in fields if (found := signal("status", name))}
    targets = _steered_to(status, "target") or _asked_for(
        _valid(signal("target", "orientation"), "target", notes)
    )
    target = targets.held(time)
    reference = (_steered_to(status, "reference") or targets).held(time)
    governed_state = body_state(problem, attitude, rate, reference)
    return Run(
        path=bag.path,
        certificate=certificate,
        topics=names,
        start=timeline.start,
        time=time,
        rate=rate,
        attitude=attitude,
        target=target,
        state=body_state(problem, attitude, rate, target),
        governed_state=governed_state,
        barrier=certificate.barrier(governed_state),
        value=certificate.value(governed_state),
        measured_attitude=measured,
        torque=signal("torque", "vector"),
        disturbance=signal("disturbance", "vector"),
        status=status,
        losses=losses,
        notes=notes,
    )


def _choose_certificate(
    bag: Bag, given: Certificate | None, stream: Stream | None, notes: list[str]
) -> Certificate:
    texts = set(stream.fields["text"]) if stream else set()
    if given is None:
        if len(texts) != 1:
            count = "more than one" if texts else "no"
            raise InputError(f"{bag.path} carries {count} certificate: give the run's with --certificate")
        given = Certificate.from_text(texts.pop(), f"the certificate in {bag.path}")
    elif any(text != given.to_text() for text in texts):
        notes.append("The bag carries another certificate; the run is judged by the one that was given.")
    if not given.problem.is_spacecraft:
        raise InputError("the certificate is of a custom system; a bag is analysed as a spacecraft's")
    return given


def _valid(signal: Signal | None, role: str, notes: list[str]) -> Signal | None:
    """Leave out the samples that the controller would refuse, and normalise quaternions."""
    if signal is None:
        return None
    length = np.linalg.norm(signal.values, axis=1)
    good = np.isfinite(signal.values).all(axis=1) if role == "rate" else np.abs(length - 1) <= UNIT_TOLERANCE
    if not good.all():
        flaw = "not finite" if role == "rate" else "not unit quaternions"
        notes.append(f"{np.sum(~good)} of {len(good)} {role} messages are {flaw}, and were left out.")
    if not good.any():
        return None
    time, values = signal.time[good], signal.values[good]
    return Signal(time, values if role == "rate" else values / length[good, None])


def while_steering(status: Mapping[str, Signal], field: str) -> Signal:
    """A field of the status, in the periods in which the controller computed a torque."""
    mode = status["mode"].values
    return status[field].select((mode == "certified") | (mode == "recovery"))


def _steered_to(status: Mapping[str, Signal], field: str) -> Signal | None:
    """The status's target or reference."""
    return _valid(while_steering(status, field), field, notes=[]) if status else None


def _asked_for(targets: Signal | None) -> Signal:
    """The identity until a target arrives, unless one is there from the start."""
    if targets is None:
        return _NO_TURN
    if targets.time[0] <= SKEW:
        return targets
    return Signal(np.r_[0.0, targets.time], np.vstack([IDENTITY, targets.values]))
