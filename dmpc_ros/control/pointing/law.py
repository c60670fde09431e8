"""The whole of a pointing step as one law, which Python runs and the C export translates.

Inputs, in which zero means none:
    attitude, rate          the measured state
    target, target_rate     a quaternion, and its rate in the world frame
    aim_axis, aim_direction in place of the target: a body axis, and where in the world to point it
    hold                    in place of either: brake, and stay for as long as this is set
    nominal, filter         another controller's torque, and whether to filter it
    paused                  no torque is being applied in this period
    wheel_momentum          of each wheel, if there are any; and with cones, the gate's inputs
"""

import math
from typing import Any

import casadi
import numpy as np
from casadi import SX, fmax, fmin, if_else, logic_and, logic_not, logic_or

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.engine import Law, Values, when
from dmpc_ros.control.pointing.governor import Governor
from dmpc_ros.control.pointing.guidance import Direct, Guidance, Situation
from dmpc_ros.control.pointing.observer import Observer
from dmpc_ros.control.pointing.reasons import CODES
from dmpc_ros.control.pointing.samples import Reader, Sample
from dmpc_ros.control.pointing.tracking import Escort, Sprinter
from dmpc_ros.control.pointing.wheels import WARNING, Drive
from dmpc_ros.control.step import terms
from dmpc_ros.control.step.recovery import recovery_torque
from dmpc_ros.control.step.solver import Solver
from dmpc_ros.errors import InputError

HAND_OVER = -0.2  # recovery ends at this h, well inside the set, so that noise cannot make the mode chatter
UNLOADED = 0.98  # likewise for the momentum, as a share of its bound
LONG_AGO = 1e9  # periods


def pointing_law(certificate: Certificate, solver: Solver | str = "exact") -> Law:
    """Return the law of `AttitudeController.step`."""
    step = _Step(certificate, Solver(certificate, solver) if isinstance(solver, str) else solver)
    return Law(step.memory, step.inputs, step.update)


def _guidance(certificate: Certificate) -> Guidance:
    problem = certificate.problem
    if not problem.has_attitude or problem.has_fixed_frame_constraints:
        return Guidance(certificate)
    if certificate.faces is None:
        return Governor(certificate)
    if certificate.tracking is None:
        return Direct(certificate)
    return Escort(certificate) if problem.cones else Sprinter(certificate)


class _Step:
    def __init__(self, certificate: Certificate, solver: Solver) -> None:
        problem = self._problem = certificate.problem
        if not problem.is_spacecraft:
            raise InputError(
                "AttitudeController needs a spacecraft's certificate; use Controller for this one"
            )
        self._certificate, self._solver = certificate, solver
        self._reader, self._guidance = Reader(certificate), _guidance(certificate)
        self._drive = Drive(certificate) if problem.wheels else None
        # The wheels' time left needs an estimate too, whether or not it is cancelled.
        self._observer = Observer(certificate) if problem.observer or problem.wheels else None
        self.inputs = self._reader.inputs | {"nominal": 3, "filter": 1, "paused": 1} | self._guidance.inputs
        # `idle` counts the periods without torque. It is 0 in flight and -1 in recovery.
        self.memory: dict[str, Any] = {"idle": LONG_AGO, "recovering": 0}
        for part in filter(None, (self._reader, self._guidance, self._observer, solver)):
            self.memory |= part.memory  # type: ignore[attr-defined]
        if problem.wheels:
            self.memory["overloaded"] = 0

    def update(self, memory: Values, given: Values) -> tuple[Values, dict[str, Any]]:
        problem, guidance, outputs = self._problem, self._guidance, {}
        if isinstance(guidance, Escort):
            sky, outputs["jumped"] = guidance.gate.watch(memory, given)
            memory = memory | sky
        sample = self._reader.read(given)
        momentum = self._drive.in_body(sample.wheel_momenta) if self._drive else SX.zeros(3)
        fresh = logic_or(memory["idle"] != 0, self._reader.jumped(memory, sample))

        # All of this is finite whatever was given, so it needs no branch: what is not wanted is dropped.
        wanted = logic_and(sample.usable, logic_not(self._waits(memory, sample)))
        changed, flown = self._fly(memory, given, sample, momentum, fresh, wanted)
        arguments = memory, given, sample, momentum, changed, flown
        changed, result = when(logic_not(flown["flies"]), self._ground, arguments, (changed, flown))
        flies = result.pop("flies")
        changed |= {"last_attitude": sample.attitude, "last_rate": sample.rate}

        if self._drive:
            changed["overloaded"] = self._turn_wheels(self._drive, memory, sample, momentum, result)
        if self._observer:
            learns = logic_and(flies, logic_not(fresh))
            changed |= self._observer.update(memory, sample.rate, momentum, result["torque"], learns)
            if problem.observer:
                result["disturbance"] = memory["estimate"]
        if isinstance(guidance, Escort):
            outputs["clearance"] = if_else(
                sample.usable, guidance.gate.clearance(sky, sample.attitude), math.nan
            )
        return memory | changed, result | outputs

    def _inside(self, state: SX, entering: Any) -> SX:
        """Return whether the rates and the attitude are in the set. The momentum is judged apart."""
        cancelled = -terms.total_momentum(self._problem, state[:3]) if self._drive else 0
        return terms.inside(self._certificate, state, cancelled, entering)

    def _waits(self, memory: Values, sample: Sample) -> SX:
        """Return whether a recovery goes on."""
        state = self._guidance.at_rest(sample.attitude, sample.rate)
        over = logic_and(self._inside(state, 0), terms.barrier(self._certificate, state) <= HAND_OVER)
        return logic_and(memory["recovering"], logic_not(over))

    def _fly(
        self, memory: Values, given: Values, sample: Sample, momentum: SX, fresh: SX, wanted: SX
    ) -> tuple[Values, Values]:
        problem, certificate, reader, guidance = (
            self._problem,
            self._certificate,
            self._reader,
            self._guidance,
        )
        filtering = logic_and(given["filter"] != 0, terms.finite(given["nominal"]))
        # A filter's reference stays with the body, and so takes over from there if the nominal torque stops.
        fresh = logic_or(fresh, filtering) if certificate.tracking else fresh
        origin = guidance.origin(memory, sample.attitude, sample.rate, fresh)
        goal = {"goal": memory["goal"]}
        if guidance.moves:
            goal = reader.goal(memory, given, sample, origin, logic_or(fresh, guidance.relatches))
        too_fast = casadi.sumsqr(sample.target_rate) > (1 + 1e-6) * problem.target_rate_limit**2
        now = Situation(
            sample.attitude,
            sample.rate,
            momentum,
            memory["estimate"] if problem.observer else SX.zeros(3),
            goal["goal"],
            sample.target_rate,
            reader.is_new(goal["goal"], memory["goal"], sample.target_rate),
            too_fast,
            fresh,
            memory["idle"],
            filtering,
        )
        changed, steered = guidance.steer(memory, given, now)
        steered = guidance.defaults | steered
        state, centre, covered, reason = (
            steered.pop(name) for name in ("state", "centre", "covered", "reason")
        )

        flies = logic_and(wanted, self._inside(state, memory["idle"] != 0))
        centre = reader.axes * if_else(filtering, given["nominal"], centre)
        found = self._solver.solve(memory, state, centre, momentum, filtering, flies)
        for holds, name in (
            (too_fast, "target_too_fast"),
            ((given["filter"] != 0) != filtering, "bad_nominal"),
            (found.replaced, "osqp_replaced"),
        ):
            reason = if_else(logic_and(holds, reason == 0), CODES[name], reason)
        error = casadi.vertcat(steered.pop("rate_error"), state[3:])
        return changed | goal | found.memory | {"idle": 0, "recovering": 0}, {
            "mode": logic_not(logic_and(found.solved, covered)),
            "reason": if_else(found.solved, reason, CODES["no_solution"]),
            "barrier": terms.barrier(certificate, state),
            "value": terms.value(certificate, error),
            "barrier_active": found.active,
            "torque": reader.axes * found.torque,
            "goal": goal["goal"],
            "flies": flies,
            **steered,
        }

    def _ground(
        self, memory: Values, given: Values, sample: Sample, momentum: SX, changed: Values, flown: Values
    ) -> tuple[Values, Values]:
        """Take a step of recovery, or of a fault, in which nothing is remembered but its length."""
        certificate, guidance, usable = self._certificate, self._guidance, sample.usable
        state = guidance.at_rest(sample.attitude, sample.rate)
        reference = if_else(logic_and(usable, guidance.moves), sample.attitude, memory["reference"])
        kept = {name: memory[name] for name in changed} | {
            "idle": if_else(usable, -1, fmin(fmax(memory["idle"], 0) + 1, LONG_AGO)),
            "recovering": logic_or(usable, memory["recovering"]),
        }
        if guidance.moves:
            kept |= {"reference": reference, "goal": if_else(usable, changed["goal"], memory["goal"])}
        outside = if_else(self._inside(state, 1), CODES["handing_over"], CODES["outside"])
        return kept, dict.fromkeys(flown, 0) | {
            "mode": 2 - usable,
            "reason": if_else(usable, outside, self._reader.defect(given)),
            "barrier": if_else(usable, terms.barrier(certificate, state), math.nan),
            "value": if_else(usable, terms.value(certificate, state), math.nan),
            "torque": usable * self._reader.axes * recovery_torque(certificate, state, momentum),
            "goal": kept["goal"],
            "reference": reference,
        }

    def _turn_wheels(self, drive: Drive, memory: Values, sample: Sample, momentum: SX, result: Values) -> SX:
        """Add the wheels to a result, and return whether they hold more than the proof covers."""
        assert self._certificate.faces is not None
        total, usable = terms.total_momentum(self._problem, sample.rate, momentum), sample.usable
        bound = self._certificate.faces.momentum_bound * (1 - (1 - UNLOADED) * memory["overloaded"])
        overloaded = if_else(usable, casadi.sumsqr(total) > bound**2, memory["overloaded"])
        result["torque"], result["wheel_torque"], cut = drive.allocate(
            result["torque"], sample.wheel_momenta, usable
        )
        status = drive.status(total, memory["estimate"])
        high = logic_and(status["momentum_used"] > WARNING, result["reason"] == 0)
        reason = if_else(
            cut, CODES["wheel_saturated"], if_else(high, CODES["momentum_high"], result["reason"])
        )
        result["reason"] = if_else(logic_and(usable, overloaded), CODES["momentum"], reason)
        result["mode"] = fmax(result["mode"], logic_or(overloaded, cut))
        result |= {name: if_else(usable, value, np.nan) for name, value in status.items()}
        return overloaded
