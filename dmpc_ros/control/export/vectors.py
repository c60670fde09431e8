"""Records what Python's laws answer, for the self-test that is written beside the C."""

import math
from typing import Any, NamedTuple

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.certificate import Certificate
from dmpc_ros.control.engine import Law, Machine
from dmpc_ros.control.export.fields import fields_of, initializer

SAMPLE = ("attitude", "rate", "wheel_momentum")  # the inputs that change from step to step
STATES = 24
STEPS = 30  # in each of the longer phases


class Phase(NamedTuple):
    """Steps with the same orders. Each text is a C initializer."""

    title: str
    orders: str
    steps: list[str]  # the sample, the torque and the mode


def record_states(certificate: Certificate, law: Law) -> list[str]:
    """Return the state, torque and mode of `dmpc_step` in the set, outside it, and for NaN."""
    machine, rows = Machine(law), []
    inside = certificate.sample_states(STATES, np.random.default_rng(0))
    for state in (*inside, *1.1 * inside[:6], *30 * inside[:2], inside[0] * math.nan):
        machine.input["state"][:] = state
        rows.append(_answer(machine, [machine.inputs.copy()]))
    return rows


def record_flight(certificate: Certificate, law: Law) -> list[Phase]:
    """Fly a rigid body under `dmpc_update`, through each of its modes."""
    problem, machine, phases = certificate.problem, Machine(law), []
    fields = {field.name: field for field in fields_of(law.inputs)}
    inertia, wheels = np.asarray(problem.inertia), problem.wheels
    free = problem.free_mask
    attitude, rate = np.array([0.0, 0, 0, 1]), np.zeros(3)
    momenta = np.zeros(len(wheels.axes) if wheels else 0)
    for title, count, share, orders in _script(certificate, free):
        if share is not None:
            rate = share * problem.state_limits[:3] * free * [1, -0.6, 0.7]
        given = ", ".join(f".{name} = {fields[name].initializer(value)}" for name, value in orders.items())
        phases.append(Phase(title, f"{{{given or '.age = 0'}}}", []))
        for _ in range(count):
            machine.inputs[:] = 0
            for name, value in (orders | dict(zip(SAMPLE, (attitude, rate, momenta)))).items():
                if name in machine.input:
                    machine.input[name][:] = value
            if title == _FROZEN and share:
                machine.input["rate"][:] = share * problem.state_limits[:3] * free
            phases[-1].steps.append(_answer(machine, [machine.input[n] for n in SAMPLE if n in fields]))

            stored = wheels.axes.T @ momenta if wheels else 0
            net = machine.output["torque"] - np.cross(rate, inertia @ rate + stored)
            change = problem.period * np.linalg.solve(inertia, net)
            attitude = _turned(attitude, problem.period * (rate + change / 2))
            rate = rate + change
            momenta = momenta + problem.period * machine.output.get("wheel_torque", 0)
    return phases


_FROZEN = "a frozen gyro"


def _script(
    certificate: Certificate, free: np.ndarray
) -> list[tuple[str, int, float | None, dict[str, Any]]]:
    """Return each phase's title, steps, starting rate as a share of the limits (or None), and orders."""
    problem, identity = certificate.problem, np.array([0.0, 0, 0, 1])
    steers = problem.has_attitude and not problem.has_fixed_frame_constraints
    near, far = ({"target": _turned(identity, size * free)} if steers else {} for size in (1e-4, 0.8))
    filtered = {} if problem.cones else {"filter": 1, "nominal": 2 * problem.input_limits * free}
    return [
        ("a small turn", STEPS, 0, near),
        ("a slew", STEPS, None, far),
        ("a hold", STEPS // 2, None, {"hold": int(steers)}),
        ("an old sample", 1, None, {"age": 1e6}),
        ("an age that is not a number", 1, None, {"age": math.nan}),
        ("a pause", 1, None, {"paused": 1}),
        ("near the rate limit", STEPS, 0.8, filtered),
        ("a pause", 1, None, {"paused": 1}),
        ("a tumble", STEPS // 2, 1.3, {}),
        ("a pause", 1, None, {"paused": 1}),
        (_FROZEN, STEPS, 0.8, far),
        ("the fault is cleared", 1, 0, {"clear_fault": 1}),
        ("back in control", 4, None, {}),
    ]


def _answer(machine: Machine, sample: list[np.ndarray]) -> str:
    machine.run()
    parts = [*map(initializer, (*sample, machine.output["torque"])), str(int(machine.output["mode"][0]))]
    return f"{{{', '.join(parts)}}}"


def _turned(attitude: np.ndarray, turn: np.ndarray) -> np.ndarray:
    result = rotation.multiply(attitude, np.append(turn / 2, 1))
    return result / np.linalg.norm(result)
