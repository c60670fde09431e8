"""The controllers of the paper's comparison on rate damping, each with the time its precomputation took."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import casadi
import numpy as np

from dmpc_ros.certificate import Certificate
from dmpc_ros.control import Controller
from dmpc_ros.control.in_place import InPlace
from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.study.terminal_set import terminal_set
from dmpc_ros.study.zoro import PAPER_HORIZON, Zoro
from dmpc_ros.synthesis import synthesize

MAX_HORIZON = 2000


class Resettable(Protocol):
    """A law, from the state to the torque, that can forget a run."""

    fallbacks: int  # steps since the last reset on which its usual method gave no answer

    def __call__(self, state: np.ndarray) -> np.ndarray: ...

    def reset(self) -> None: ...


@dataclass(frozen=True)
class Entrant:
    """One controller. `build` can be sent to a worker process, which the controller itself cannot."""

    name: str
    precomputation: float | None  # s
    build: Callable[[], Resettable]


class _Certified:
    """The QP of a certificate."""

    def __init__(self, certificate: Certificate, solver: str) -> None:
        self._controller = Controller(certificate, solver=solver)
        self.fallbacks = 0

    def __call__(self, state: np.ndarray) -> np.ndarray:
        command = self._controller.step(state)
        if command.reason:
            self.fallbacks += 1
        return command.torque

    def reset(self) -> None:
        self._controller.reset()
        self.fallbacks = 0


class _Formula:
    """A law without memory, given as a CasADi expression of the rates."""

    fallbacks = 0

    def __init__(self, formula: Callable[[casadi.SX], casadi.SX]) -> None:
        x = casadi.SX.sym("x", 3)
        self._law = InPlace(casadi.Function("law", [x], [casadi.densify(formula(x))]))

    def __call__(self, state: np.ndarray) -> np.ndarray:
        self._law.inputs[0][:] = state
        self._law.run()
        return self._law.outputs[0].copy()

    def reset(self) -> None:
        pass


def largest_rate_gain(problem: Problem) -> float:
    """Return the largest c, in 1/s, for which -cJx meets the torque limits everywhere in the rate box."""
    return float(np.min(problem.input_limits / (np.abs(np.asarray(problem.inertia)) @ problem.state_limits)))


def entrants(
    certificate: Certificate,
    *,
    solver: str = "osqp",
    horizon: int = PAPER_HORIZON,
    rate_gain: float | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> list[Entrant]:
    """Precompute the five controllers, ours first. It flies `certificate`, whose synthesis is timed anew."""
    problem = certificate.problem
    if not problem.is_spacecraft or problem.has_attitude or not problem.input_is_box or problem.constraints:
        raise InputError(
            "the comparison needs a certificate of the rate model, with torque_limit and no extra "
            "constraints, such as config/certificates/rate_damping.yaml"
        )
    if not 1 <= horizon <= MAX_HORIZON:
        raise InputError(f"horizon must be from 1 to {MAX_HORIZON} periods, not {horizon}")
    gain = largest_rate_gain(problem) if rate_gain is None else rate_gain
    if not 0 < gain < np.inf:
        raise InputError(f"rate_gain must be finite and above 0, not {gain}")
    damping = -gain * np.asarray(problem.inertia)

    progress("synthesising the robust scheme, to time it")
    started = time.perf_counter()
    synthesize(problem)
    robust_done = time.perf_counter()
    progress("synthesising the nominal scheme")
    nominal = synthesize(problem.replace(disturbance_bound=0))
    nominal_done = time.perf_counter()
    progress("finding zoRO's terminal set")
    zoro = partial(Zoro, problem, terminal_set(problem), horizon)
    zoro()
    zoro_done = time.perf_counter()

    def kappa(x: casadi.SX) -> casadi.SX:
        torque = casadi.vertcat(*(component.expression(x) for component in certificate.kappa))
        return torque + casadi.cross(x, casadi.DM(problem.inertia) @ x) if certificate.faces else torque

    return [
        Entrant("ISS-dMPC", robust_done - started, partial(_Certified, certificate, solver)),
        Entrant("zoRO-RTI", zoro_done - nominal_done, zoro),
        Entrant("kappa", robust_done - started, partial(_Formula, kappa)),
        Entrant(f"-cJx (c = {gain:.3g}/s)", None, partial(_Formula, lambda x: casadi.DM(damping) @ x)),
        Entrant("nominal dMPC", nominal_done - robust_done, partial(_Certified, nominal, solver)),
    ]
