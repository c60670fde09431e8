"""The closed loop of any problem: sample, command, hold, integrate, and log it all."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dmpc_ros.certificate import Certificate
from dmpc_ros.control import CERTIFIED, FAULT, RECOVERY, Controller
from dmpc_ros.errors import InputError
from dmpc_ros.simulation.disturbances import BLOCK, Disturbance, worst_direction
from dmpc_ros.simulation.plant import Plant
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.simulation.sensors import SensorErrors

Law = Callable[[np.ndarray], np.ndarray]
"""A controller of the caller's: from the measured state, in the problem's coordinates, to the input."""

EXTERNAL = "external"
MODES = {mode: code for code, mode in enumerate((CERTIFIED, RECOVERY, FAULT, EXTERNAL))}  # as the laws count


def table(rows: int, columns: int) -> np.ndarray:
    """Return zeros, stored by column: NumPy is several times faster on those than on short rows."""
    return np.zeros((rows, columns), order="F")


class Loop:
    """`memory` and `disturbance` get a row for each step of the plant, and `log` one for each sample."""

    def __init__(self, certificate: Certificate, scenario: Scenario, law: Law | None) -> None:
        self.certificate, self.scenario, self.problem = certificate, scenario, certificate.problem
        self._law, self._substeps = law, scenario.substeps
        self._compiled = str(scenario.solver).strip().lower() == "compiled"
        self._samples = scenario.periods(self.problem) + 1
        self._build()
        self.times = np.arange((self._samples - 1) * self._substeps + 1) * self.plant.step

    def _build(self) -> None:
        scenario = self.scenario
        wheels = scenario.wheel_momentum is not None or scenario.momentum_share is not None
        pointing = scenario.targets or scenario.directions or scenario.until_arrival
        if wheels or pointing or scenario.sensors != SensorErrors() or np.any(scenario.inertia_error):
            raise InputError(
                "targets, cones, wheels, sensor errors and inertia error need a spacecraft; "
                "this is a custom problem"
            )
        self.plant: Any = Plant(self.problem, substeps=self._substeps, compiled=self._compiled)
        self.controller: Any = None if self._law else Controller(self.certificate, solver=scenario.solver)

    def _logged(self) -> dict[str, int]:
        """The names and widths of `log`."""
        return {"torque": self.problem.n_inputs, "mode": 1, "barrier_active": 1}

    def _start(self, seed: int, state: np.ndarray) -> None:
        self.plant.reset(state)

    def fly(self, seed: int, state: np.ndarray) -> int:
        """Fly one run, and return its number of rows."""
        scenario, rows = self.scenario, len(self.times)
        self.memory = table(rows, len(self.plant.watched))
        self.disturbance = table(rows, self.problem.n_disturbances)
        self.log = {name: table(self._samples, width) for name, width in self._logged().items()}
        self._torques, self._modes, self._active = (
            self.log["torque"],
            *(self.log[name][:, 0] for name in ("mode", "barrier_active")),
        )
        disturbance = Disturbance(
            scenario.disturbance,
            self.certificate,
            seed,
            scale=scenario.disturbance_scale,
            until=scenario.disturbance_until,
        )
        self._worst = disturbance.is_worst and worst_direction(self.certificate, self.plant, self._compiled)
        if not self._law:
            self.controller.reset()
        self._start(seed, state)
        fly_rows, periods = self._stretches()
        for first in range(0, rows, periods * self._substeps):
            last = min(first + periods * self._substeps, rows)
            self.disturbance[first:last] = disturbance.over(self.times[first:last])
            fly_rows(first, last)
            if scenario.until_arrival and (end := self._ending(first, last)):
                return end
        return rows

    def _stretches(self) -> tuple[Callable[[int, int], None], int]:
        """Return what flies a stretch of rows, and the number of periods in one."""
        return self._fly_rows, BLOCK

    def _ending(self, first: int, last: int) -> int:
        """Return the run's number of rows if it has arrived within this stretch, and else 0."""
        return 0

    def _fly_rows(self, first: int, last: int) -> None:
        plant, substeps, worst, memory = self.plant, self._substeps, self._worst, self.memory
        for row, disturbance in enumerate(self.disturbance[first:last], first):
            if not row % substeps:
                self._decide(row // substeps)
            memory[row] = plant.watched
            if worst:
                disturbance *= worst()
            plant.advance(disturbance)

    def _decide(self, sample: int) -> None:
        """Give the plant its command for this period."""
        if self._law:
            self._note(sample, self._law(self.plant.state), EXTERNAL)
        else:
            command = self.controller.step(self.plant.state)
            self._note(sample, command.torque, command.mode, command.barrier_active)
        self.plant.command(self._torques[sample])

    def _note(self, sample: int, torque: Any, mode: str, active: bool = False) -> None:
        self._torques[sample], self._modes[sample], self._active[sample] = torque, MODES[mode], active

    def _held(self, by_sample: np.ndarray, rows: int) -> np.ndarray:
        """Return the last sample's entry for each row."""
        if self._substeps == 1:
            return _first(by_sample, rows)
        return by_sample[: (rows - 1) // self._substeps + 1].T.repeat(self._substeps, axis=-1).T[:rows]

    def record(self, rows: int) -> dict[str, Any]:
        """Return the fields of the Trajectory, but for h and V."""
        return {
            "time": self.times[:rows].copy(),
            "torque": self._held(self._torques, rows),
            "disturbance": _first(self.disturbance, rows),
            "mode": np.array(list(MODES)).take(self._held(self._modes, rows).astype(int)),
            "barrier_active": self._held(self._active, rows) > 0,
            "substeps": self._substeps,
            **self._states(_first(self.memory, rows)),
        }

    def _states(self, memory: np.ndarray) -> dict[str, Any]:
        return {"state": memory, "governed_state": memory}


def _first(array: np.ndarray, rows: int) -> np.ndarray:
    """A run that ends early keeps none of the room that it did not use."""
    return array if rows == len(array) else array[:rows].copy(order="F")
