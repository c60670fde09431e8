"""That the rows keep the true rate within its limits, and that the QP always has a solution."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from flint import fmpq

from dmpc_ros.certificate.content import Content, Faces
from dmpc_ros.certificate.gram import NotProvedError
from dmpc_ros.certificate.rigid.body import Body, Bounds, Errors, Rule, exact, length, norm, root
from dmpc_ros.certificate.rigid.form import Form
from dmpc_ros.problem import Problem
from dmpc_ros.problem.rational import rational

Conditions = dict[str, tuple[str, Callable[[], Iterator[Rule]]]]  # by name: its meaning, and its rules


class Rows:
    """The barriers and their rows. The first six are the faces of the box: +x, -x, +y, -y, +z, -z."""

    def __init__(self, problem: Problem, content: Content, faces: Faces) -> None:
        if not problem.is_spacecraft or not content.max_hold or content.input_fraction != 1:
            raise NotProvedError("faces need a spacecraft, a hold, and the whole input set")
        self.problem, self.content, self.faces = problem, content, faces
        self.body = Body(problem, Errors.of(problem), content.max_hold, faces.momentum_bound)
        self.gain, scales = rational(content.barrier_gain), np.array(problem.system.state_limits)
        self.forms = [
            Form(
                (p, rational(c) / math.prod(scales**p)) for p, c in zip(h.exponents.tolist(), h.coefficients)
            )
            for h in content.barriers
        ]
        arrays = faces.offsets, faces.floors, faces.caps, faces.edges, faces.slack, faces.entry
        if len(self.forms) < 6 or any(len(array) != len(self.forms) for array in arrays):
            raise NotProvedError("a barrier or its row is missing")
        for j, form in enumerate(self.forms[:6]):
            if form.axes != [j // 2] or not form.b[j // 2] * (-1) ** j > 0:
                raise NotProvedError("the first six barriers are not the faces of a box")
        if min(faces.edges.min(), faces.slack.min(), faces.caps.min(), faces.model_error.min()) < 0:
            raise NotProvedError("a bound on a size is negative")
        self.offsets, self.floors, self.caps, self.edges, self.slack, self.entry = map(exact, arrays)
        self.model_error = exact(faces.model_error)
        self.rates, self.seen = self._on_axes(1 + self.edges), self._on_axes(1 + self.slack)
        self.acceleration = self._on_axes(self.caps)

    def _on_axes(self, bounds: Bounds) -> Bounds:
        """Return the sizes that bounds on b . x, for the six faces, leave to x."""
        sizes = [bound / abs(form.b).sum() for bound, form in zip(bounds, self.forms[:6])]
        return np.maximum(sizes[0::2], sizes[1::2])

    def conditions(self) -> Conditions:
        conditions: Conditions = {
            "state_limits": ("each limit has a barrier", self._limits),
            "model_error": ("the uncertainty's effect", self._model_error),
            "barrier_rows": ("no gap to a limit closes", self._rows),
            "certified_mode": ("from the set, it lasts", self._mode),
            "witness": ("the QP is feasible", self._witness),
            "regulator": ("V is for this spacecraft", self._regulator),
        }
        if self.problem.wheels:
            conditions["wheel_momentum"] = "no wheel saturates", self._wheels
        return conditions

    def _limits(self) -> Iterator[Rule]:
        system = self.problem.system
        yield "the rates may pass their limits", self.rates, system.state_limits[:3]
        for name, constraint in system.constraints.items():
            if name == "mrp_limit":
                yield "faces do not keep an mrp_limit below 1", 1, rational(self.problem.mrp_limit or 0)
                continue
            limit = Form((constraint / -constraint(*[0] * len(system.variables))).terms())
            highest = min(limit.above(form, edge, self.rates) for form, edge in zip(self.forms, self.edges))
            yield f"no barrier keeps {name}", 1 + highest, 1

    def _model_error(self) -> Iterator[Rule]:
        found = self.body.model_error(self.acceleration, self.rates, self.model_error)
        yield "the disturbance and the uncertainty exceed what it allows for", found[:3], self.model_error

    def margin(self, form: Form, edge: fmpq, body: Body, model_error: Bounds) -> fmpq:
        """Bound the true hdot less the row's left side, for as long as a torque acts."""
        stale = body.stale(self.acceleration + model_error[:3], self.rates)
        return form.swing(model_error, edge) + form.bend(stale, self.acceleration)

    def _rows(self) -> Iterator[Rule]:
        body = self.body
        yield "the barrier gain is too high for the hold and the latency", self.gain, body.highest_gain
        for form, edge, offset, floor in zip(self.forms, self.edges, self.offsets, self.floors):
            margin, hidden = (
                self.margin(form, edge, body, self.model_error),
                form.swing(body.errors.rate, edge),
            )
            yield "a row leaves too little margin at the limit", floor, -margin
            yield "a row leaves too little room for the errors", offset, self.gain * (edge - hidden) - margin
        yield "a row binds at rest", 0, self.offsets + self.gain

    def _mode(self) -> Iterator[Rule]:
        body, error = self.body, self.body.errors.rate
        drift = body.drift(self.rates) * (body.errors.latency + body.age)
        for form, edge, slack, entry in zip(self.forms, self.edges, self.slack, self.entry):
            misread = form.swing(error, edge) + form.bend(error, error) / 2
            yield "a true state within the limits may read as outside", edge + misread, slack
            yield "a state of the set may read as too far out to start", misread, entry
            yield (
                "a start may drift too near a limit before a torque acts",
                entry + form.swing(drift, edge),
                edge,
            )
        if self.problem.wheels:
            read = rational(self.problem.wheels.stored_momentum) + body.momentum_error(self.rates)
            yield "the stored momentum may read as beyond its bound", read, body.momentum

    def _wheels(self) -> Iterator[Rule]:
        wheels, body = self.problem.wheels, self.body
        assert wheels is not None
        # Near its limit a wheel's torque is cut back, as a row is near a rate limit. That must not begin.
        usable = exact(wheels.momentum_limits) - exact(wheels.torque_limits) / body.highest_gain * fmpq(
            101, 100
        )
        for row, limit in zip(np.array(self.problem.system.allocation), usable):
            unknown = body.errors.inertia * root(row @ body.J @ row) * body.energy_norm(self.rates)
            held = length(row) * rational(wheels.stored_momentum) + abs(row @ body.J) @ self.rates + unknown
            yield "a wheel cannot hold the stored momentum and the body's", held, limit

    def _target_rate(self) -> fmpq:
        """The rate of the targets that V itself follows."""
        return fmpq(0) if self.content.tracking else rational(self.problem.target_rate_limit)

    def _witness_gains(self) -> tuple[Bounds, Bounds]:
        """Return K, and the most that the MRPs add, for the witness a = -K e - P mrp."""
        regulator, damping, pull = self.faces.regulator, exact(np.zeros(3)), exact(np.zeros(3))
        for i, law in enumerate(self.content.kappa):
            unit = regulator.system.input_limits[i] / exact(regulator.inertia)[i, i]
            for powers, coefficient in zip(law.exponents, exact(law.coefficients)):
                if powers.sum() != 1 or powers.argmax() % 3 != i:
                    raise NotProvedError("kappa is not linear in each axis's own rate and MRP")
                if powers[i]:
                    damping[i] = -coefficient * unit / regulator.system.state_limits[i]
                else:
                    pull[i] = abs(coefficient) * unit
        return damping, pull

    def _witness(self) -> Iterator[Rule]:
        (damping, pull), target = self._witness_gains(), self._target_rate()
        cancelled = 1 if self.problem.observer else rational(self.content.cancellation)
        push = pull + cancelled * self.body.disturbed[:3] + target * (damping + length(self.seen))
        size = damping * self.seen + push
        yield "kappa does not damp", 0, damping
        yield self.body.torque_rule(size, self.seen)
        for j, form in enumerate(self.forms):
            # With K the least damping of its axes, grad h . (-K w) = -decay (1 + h). So the row is hardest
            # to meet at the corner, where it reaches its floor.
            least = min(damping[form.axes])
            decay, corner = form.degree * least, (self.offsets[j] - self.floors[j]) / self.gain
            pushed = form.swing(push + abs(damping - least) * self.seen, self.slack[j])
            yield "kappa damps faster than a row allows", decay, self.gain
            yield "kappa breaks a row", pushed - self.floors[j], decay * (1 + corner)
            yield "kappa breaks a row's cap", form.swing(size, self.slack[j]), self.caps[j]

    def _regulator(self) -> Iterator[Rule]:
        problem, regulator = self.problem, self.faces.regulator
        inertia = exact(regulator.inertia)
        same = regulator.model == problem.model and regulator.disturbance_norm == 2
        if not same or np.count_nonzero(np.asarray(regulator.inertia)) != 3:
            raise NotProvedError("it is not this model with a diagonal inertia")
        felt = norm(inertia @ self.body.inverse) * self.body.disturbance * (2 if problem.observer else 1)
        yield "its disturbance is too small", felt, rational(regulator.disturbance_bound)
        yield "its rates are too small", self.seen + self._target_rate(), regulator.system.state_limits[:3]
        if problem.has_attitude:
            yield "it does not reach 180 deg", 1, rational(self.faces.mrp_reach)
        if problem.cones:
            yield "cones need a tube", 1, int(bool(self.content.tracking and self.content.tracking.tube))
