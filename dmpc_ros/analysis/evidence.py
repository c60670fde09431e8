"""Find the reasons why a bag cannot vouch for its run, even though no sample in it breaks a limit."""

from __future__ import annotations

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.analysis.run import Run
from dmpc_ros.bags.timeline import Signal, interpolate_attitude

WINDOW_TURN = np.radians(10)  # attitude and rate are compared over the time that this takes at the limit
DISAGREEMENT = 0.2  # of a rate limit


def find_doubts(run: Run) -> list[str]:
    """Return what is missing from the record, each as a sentence. With none, the record is whole."""
    problem, signals = run.certificate.problem, run.signals
    doubts = [f"Part of the run is lost: {loss}." for loss in run.losses]
    needed = ["rate", "torque", *(["attitude"] if problem.has_attitude else [])]
    if run.time[-1] - run.time[0] < problem.period / 2:
        doubts.append("The rates span less than one control period.")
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
            doubts.append(f"{run.topics[role]} gives no {role} {when}{more}.")
    return doubts


def compare_attitude_with_rate(run: Run) -> tuple[list[str], list[str]]:
    """Return doubts and notes, where a stuck gyro or a wrong frame makes rate and attitude disagree."""
    if run.measured_attitude is None:
        return [], []
    problem, attitude = run.certificate.problem, run.measured_attitude
    limits = problem.state_limits[:3]
    window = max(WINDOW_TURN / limits.max(), 10 * problem.period)
    seen = attitude.time[(attitude.time >= run.time[0]) & (attitude.time <= run.time[-1])]
    edges = seen[np.unique(seen // window, return_index=True)[1]]
    if len(edges) < 2:
        return [], []
    spans = np.diff(edges)[:, None]
    turns = np.cumsum(np.diff(run.time)[:, None] * (run.rate[1:] + run.rate[:-1]) / 2, axis=0)
    by_rate = np.diff(Signal(run.time, np.vstack([np.zeros(3), turns])).interpolated(edges), axis=0) / spans
    q = interpolate_attitude(attitude, edges)
    by_attitude = 4 * rotation.error_mrp(q[1:], q[:-1]) / spans
    # Rotations add up like vectors only while they are small.
    comparable = (np.linalg.norm(by_rate * spans, axis=1) < 3 * WINDOW_TURN) & (spans[:, 0] > window / 2)
    disagree = comparable & np.any(np.abs(by_attitude - by_rate) > DISAGREEMENT * limits, axis=1)
    too_fast = disagree & np.any(np.abs(by_attitude) > (1 + DISAGREEMENT) * limits, axis=1)
    advice = "check the sensors, --rate-frame and --mounting."
    if too_fast.any():
        when = f"From {edges[np.argmax(too_fast)]:.1f} s"
        return [f"{when} the attitude turns faster than the rate says and its limit allows: {advice}"], []
    if disagree.any():
        return [], [
            f"From {edges[np.argmax(disagree)]:.1f} s the attitude does not follow the rate: {advice}"
        ]
    return [], []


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
