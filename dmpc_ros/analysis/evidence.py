"""Find the reasons why a bag cannot vouch for its run, even though no sample in it breaks a limit."""

from __future__ import annotations

import numpy as np

from dmpc_ros.analysis.replay import Finding, attitude_is_constant
from dmpc_ros.analysis.run import Run


def find_doubts(run: Run) -> list[str]:
    """Return what is missing from the record, each as a sentence. With none, the record is whole."""
    problem, signals = run.certificate.problem, run.signals
    doubts = [f"Part of the run is lost: {loss}." for loss in run.losses]
    needed = ["rate", "torque", *(["attitude"] if problem.has_attitude else [])]
    if run.time[-1] - run.time[0] < problem.period / 2:
        doubts.append("The rates span less than one control period.")
    if problem.wheels and run.wheel_momentum:
        needed.append("wheel momentum")
    elif problem.wheels:
        doubts.append("The bag has no momentum of the wheels, which the controller's status gives.")
    for role in needed:
        if role not in signals:
            doubts.append(f"The bag has no usable {role}. If a topic has it, name it with --{role}-topic.")
            continue
        signal = signals[role]
        first, last = _span_to_cover(run, role)
        edges = np.r_[first, np.clip(signal.time, first, last), last]
        silences = np.diff(edges)
        if count := int(np.sum(silences > signal.patience(problem.period) * (1 + 1e-9))):
            worst = int(np.argmax(silences))
            when = f"from {edges[worst]:.1f} s to {edges[worst + 1]:.1f} s"
            more = f", the longest of {count} such gaps" if count > 1 else ""
            topic = run.topics[role if role in run.topics else "status"]
            doubts.append(f"{topic} gives no {role} {when}{more}.")
    return doubts


def doubt_sensors(run: Run, findings: list[Finding]) -> list[str]:
    """Return why the measurements may not be of the true motion, each as a sentence."""
    doubts = [f"By {found.time:.1f} s {found.text}." for found in findings if found.sensors]
    if not doubts and run.certificate.problem.has_attitude and attitude_is_constant(run):
        doubts.append(
            f"{run.topics['attitude']} gives the same attitude throughout, though the rate changes."
        )
    latched = run.status.get("latched")
    if latched and latched.values.any() and not any(found.cause for found in findings):
        first = latched.time[np.argmax(latched.values)]
        doubts.append(
            f"At {first:.1f} s the controller's monitor found that its data and its model disagree."
        )
    return doubts


def _span_to_cover(run: Run, role: str) -> tuple[float, float]:
    """The state must be known to the end, and from the start unless the controller waited for it.

    A controller may start late, and stop early with a zero.
    """
    if role != "torque":
        first, last = run.span
        if run.torque and len(acting := run.torque.time[run.torque.values.any(axis=1)]):
            first = min(acting[0], run.signals[role].time[0])
        return first, last
    assert run.torque is not None
    own = [run.signals[name].time for name in ("torque", "status") if name in run.signals]
    last = max(time[-1] for time in own)
    return min(time[0] for time in own), max(last, run.time[-1]) if run.torque.values[-1].any() else last
