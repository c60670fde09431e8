"""A reference with a made-up pace and no body behind it: all that the gate and the planner can see."""

from types import SimpleNamespace

import casadi
import numpy as np
import pytest

from dmpc_ros import rotation
from dmpc_ros.control.cones.gate import Gate
from dmpc_ros.control.cones.navigator import Navigator
from dmpc_ros.control.engine import Law, Machine
from dmpc_ros.control.pointing.reference import Reference
from dmpc_ros.polynomial import Polynomial
from dmpc_ros.problem import Cone

TUBE = np.radians(1)


def unit(vector):
    return np.asarray(vector, float) / np.linalg.norm(vector, axis=-1, keepdims=True)


class Rig:
    """Cones are (axis, direction, degrees to keep out, or minus those to keep in[, drift in deg/s])."""

    def __init__(
        self, cones, rate=(4, 5, 6), acceleration=(1, 2, 1.5), smoothing=0.6, planar=None, ball=None
    ):
        self.period, rate, rates = 0.2, np.radians(rate), Polynomial.variables(6)[:3]
        self.cones = [
            Cone(
                f"c{i}",
                unit(axis),
                unit(direction),
                np.radians(abs(angle)),
                angle > 0,
                np.radians(sum(drift)),
            )
            for i, (axis, direction, angle, *drift) in enumerate(cones)
        ]
        barriers = [sign / limit * w - 1 for w, limit in zip(rates, rate) for sign in (1, -1)]
        barriers += [sum(w * w for w in rates) * np.radians(ball) ** -2 - 1] if ball else []
        tube = SimpleNamespace(
            angle=TUBE, level=0.0, rate=rate, acceleration=np.radians(acceleration), smoothing=smoothing
        )
        axes = {"planar_axis": planar, "free_mask": np.ones(3) if planar is None else np.eye(3)[planar]}
        self.certificate = SimpleNamespace(
            problem=SimpleNamespace(cones=self.cones, period=self.period, n_states=6, **axes),
            tracking=SimpleNamespace(tube=tube),
            barriers=barriers,
            max_hold=0.24,
            max_age=0.3,
        )
        self.gate = Gate(self.certificate)
        memory = {**self.gate.memory, "reference": np.eye(10)[3]}
        self.machine = Machine(Law(memory, {**self.gate.inputs, "goal": 4, "goal_rate": 3}, self._update))
        self.navigator = Navigator(self.certificate, self.machine)
        self.reference = self.machine.memory["reference"]

    def _update(self, memory, given):
        reference = Reference(*casadi.vertsplit(memory["reference"], [0, 4, 7, 10]))
        sky, jumped = self.gate.watch(memory, given)
        proposal, outputs = self.gate.steer(sky, given, reference, given["goal"], given["goal_rate"], 0)
        outputs |= {"jumped": jumped, "clearance": self.gate.clearance(sky, reference[0]), "c": proposal}
        return {**sky, "reference": list(self.gate.pace.advance(reference, proposal))}, outputs

    def start(self, attitude, rate=(0, 0, 0)):
        self.machine.reset()
        self.navigator.reset()
        self.reference[:7] = [*unit(attitude), *rate]
        return self

    def step(self, target, target_rate=(0, 0, 0)):
        self.machine.input["goal_rate"][:] = target_rate
        self.navigator.guide(self.reference, tuple(target) if np.ndim(target) else target)
        self.machine.run()
        return self.navigator.report()

    def fly(self, target, seconds=200):
        """Step until it rests at the goal. Return the attitudes, whether each was clear, and the reasons."""
        log = []
        while len(log) < seconds / self.period:
            attitude = self.reference[:4].copy()
            log.append((attitude, self.step(target), self.machine.output["clear"][0]))
            goal = self.navigator.goal
            if goal is not None and abs(goal @ attitude) > 1 - 1e-9 and abs(self.reference[4:]).max() < 1e-4:
                break
        attitudes, reasons, clear = zip(*log)
        return SimpleNamespace(attitudes=np.array(attitudes), reasons=reasons, clear=np.array(clear, bool))

    def room(self, attitudes, directions=None):
        """Return the angles to spare beyond the tube, with no code of the gate."""
        directions = self.navigator.directions if directions is None else directions
        rooms = []
        for cone, direction in zip(self.cones, directions):
            angle = np.arccos(np.clip(rotation.rotate(attitudes, cone.axis) @ direction, -1, 1))
            rooms.append((angle - cone.angle) * (1 if cone.keep_out else -1) - TUBE)
        return np.stack(rooms, axis=-1)


@pytest.fixture(scope="session")
def rig():
    return Rig
