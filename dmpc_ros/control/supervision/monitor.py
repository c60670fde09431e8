"""The monitor as Python runs it: the detection, and the words for what it finds."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.control.engine import Machine
from dmpc_ros.control.supervision import detection, diagnosis, strikes
from dmpc_ros.control.supervision.inputs import Channel
from dmpc_ros.control.supervision.tolerances import Tolerances
from dmpc_ros.problem import Problem

_TEXTS = list(strikes.REASONS.values())
_NO_TORQUE = (0.0, 0.0, 0.0)
RECALL = 6  # times `brief`: how far back a diagnosis looks


class Finding(NamedTuple):
    """A lasting disagreement between the data and the model."""

    symptom: str
    cause: diagnosis.Cause

    def __str__(self) -> str:
        return f"{self.symptom}; likely cause: {self.cause.text}"


class Monitor:
    """Checks a spacecraft's attitude, rate and torque against each other, within its problem's bounds.

    Call `observe` before each step of the controller, or `skip` if there is no sample. `warning` tells of a
    passing disagreement. `finding` tells of a lasting one, and stays until `clear`.
    The `channels` of the samples, the rate's first, help to name a second publisher.
    """

    def __init__(
        self, problem: Problem, with_attitude: bool | None = None, channels: Sequence[Channel] = ()
    ) -> None:
        self._problem, self._channels = problem, channels
        self._with_attitude = problem.has_attitude if with_attitude is None else with_attitude
        self._machine = Machine(detection.monitor_law(problem, self._with_attitude))
        self._wheels = problem.wheels.axes if problem.wheels else np.empty((0, 3))
        rows = math.ceil(RECALL * Tolerances.of(problem).brief / problem.period)
        self._history: deque[tuple[float, ...]] = deque(maxlen=rows)
        self.clear()

    def clear(self) -> None:
        """Forget the past."""
        self._machine.reset()
        self._history.clear()
        self.warning = ""
        self.finding: Finding | None = None

    def observe(
        self,
        attitude: ArrayLike,
        rate: ArrayLike,
        torque: ArrayLike | None,
        wheel_momentum: ArrayLike = (),
        elapsed: float = 0.0,
        age: float = 0.0,
    ) -> None:
        """Judge a sample, `age` seconds old, after `torque` was commanded for `elapsed` (0: one period).

        A torque of None is not known, and only the attitude is judged.
        """
        self._run(attitude, rate, torque, wheel_momentum, elapsed, age, missing=False)

    def skip(self, torque: ArrayLike | None, elapsed: float = 0.0) -> None:
        """Account for a step that had no usable sample."""
        self._run((0, 0, 0, 1), _NO_TORQUE, torque, [0] * len(self._wheels), elapsed, 0.0, missing=True)

    def _run(
        self,
        attitude: Any,
        rate: Any,
        torque: Any,
        wheel_momentum: Any,
        elapsed: float,
        age: float,
        missing: bool,
    ) -> None:
        if self.finding:
            return
        machine, foreign = self._machine, torque is None
        torque = _NO_TORQUE if foreign else torque
        row = (
            *attitude,
            *rate,
            *torque,
            elapsed or self._problem.period,
            age,
            missing,
            foreign,
            0,
            *wheel_momentum,
        )
        machine.inputs[:] = row
        machine.run()
        self._history.append(row)
        level, reason = machine.outputs.tolist()
        if level == detection.LATCHED:
            self.warning, self.finding = "", Finding(_TEXTS[int(reason)], self._cause())
        else:
            self.warning = _TEXTS[int(reason)]

    def _cause(self) -> diagnosis.Cause:
        switches = self._channels and diagnosis.has_two_sources(self._problem, self._channels[0].recent())
        if switches or any(channel.is_shared() for channel in self._channels):
            return diagnosis.cause("second publisher")
        return diagnosis.diagnose(self._problem, self._record())

    @np.errstate(all="ignore")  # a broken sensor or clock can give any number
    def _record(self) -> diagnosis.Record:
        rows = np.array(self._history)
        attitude, rate, torque, elapsed, _, missing, foreign, _, wheels = np.split(
            rows, [4, 7, 10, 11, 12, 13, 14, 15], axis=1
        )
        usable = (missing[:, 0] == 0) & (np.abs(rows) < detection.HUGE).all(axis=1)
        usable &= attitude.any(axis=1) | (not self._with_attitude)
        known = np.arange(len(rows)) >= np.flatnonzero(foreign).max(initial=0)
        driven = np.sum(usable & known) > 1
        usable &= known | ~driven
        time, impulse = np.cumsum(elapsed)[usable], np.cumsum(elapsed * np.nan_to_num(torque), axis=0)[usable]
        attitude = attitude[usable]
        return diagnosis.Record(
            time,
            attitude / np.linalg.norm(attitude, axis=1, keepdims=True) if self._with_attitude else None,
            rate[usable],
            np.vstack([_NO_TORQUE, np.diff(impulse, axis=0) / np.diff(time)[:, None]]) if driven else None,
            wheels[usable] @ self._wheels,
        )
