"""The verdict on a run, with everything that was measured on the way to it."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from dmpc_ros.analysis import evidence
from dmpc_ros.analysis.disturbance import Disturbance, estimate_disturbance
from dmpc_ros.analysis.limits import Limit, check, check_certified_set, check_limits, check_stored_momentum
from dmpc_ros.analysis.performance import (
    Event,
    Performance,
    Timing,
    command_intervals,
    measure_performance,
    measure_timing,
    time_in_modes,
)
from dmpc_ros.analysis.recorded import while_steering
from dmpc_ros.analysis.replay import Finding, replay
from dmpc_ros.analysis.run import Run
from dmpc_ros.bags.timeline import Signal
from dmpc_ros.control.supervision.supervisor import covered

BARRIER_MISMATCH = 0.05  # h is -1 at the target and 0 on the edge of the set


@dataclass(frozen=True, eq=False)
class Analysis:
    """The limits and the doubts decide the verdict. The proof's assumptions explain it."""

    run: Run
    limits: list[Limit]
    doubts: list[str]  # why the bag cannot vouch for the whole run
    notes: list[str]
    certified_set: Limit | None
    hold: Limit | None
    disturbance: Disturbance | None
    estimated_disturbance: Signal | None
    modes: dict[str, float]
    events: list[Event]
    performance: Performance
    timing: Timing
    age: Limit | None = None
    stored_momentum: Limit | None = None
    findings: list[Finding] = field(default_factory=list)  # the monitor's, on the record

    @property
    def verdict(self) -> str:
        """One of "pass", "fail" (a limit was broken) and "inconclusive" (none was seen to be)."""
        if not all(limit.held for limit in self.limits):
            return "fail"
        return "inconclusive" if self.doubts else "pass"

    def to_dict(self) -> dict[str, Any]:
        """Return all but the arrays as JSON's types, in SI units. A number that is not finite is None."""
        run = self.run
        return _plain(
            {
                "verdict": self.verdict,
                "doubts": self.doubts,
                "notes": self.notes,
                "limits": self.limits,
                "assumptions": {
                    "disturbance": self.disturbance,
                    "certified_set": self.certified_set,
                    "hold": self.hold,
                    "age": self.age,
                    "stored_momentum": self.stored_momentum,
                },
                "findings": self.findings,
                "modes": self.modes,
                "events": self.events,
                "performance": self.performance,
                "timing": self.timing,
                "bag": str(run.path),
                "topics": run.topics,
                "certificate": run.certificate.digest,
                "start": run.start,
                "duration": float(run.time[-1] - run.time[0]),
            }
        )


@np.errstate(over="ignore", invalid="ignore")  # a broken sensor can give any number
def analyze(run: Run) -> Analysis:
    """Judge and measure a run."""
    certified_set = check_certified_set(run)
    disturbance, estimated = estimate_disturbance(run) or (None, None)
    modes, events = time_in_modes(run)
    findings, notes = replay(run), []
    doubts = evidence.doubt_sensors(run, findings)
    intervals, max_hold = command_intervals(run), run.certificate.max_hold
    if _status_disagrees(run):
        notes.append(
            "The status gives another h than the recorded state does: check the certificate and frames."
        )
    bounds_attitude = run.certificate.problem.has_attitude and not run.certificate.faces
    if certified_set and not certified_set.held and not run.status and bounds_attitude:
        notes.append("With no status topic, h is measured from the target, not the governor's reference.")
    return Analysis(
        run=run,
        limits=check_limits(run),
        doubts=evidence.find_doubts(run) + doubts,
        notes=run.notes + notes,
        certified_set=certified_set,
        # Stamps are whole nanoseconds, so a hold of exactly the maximum can look longer by one.
        hold=check("hold", "s", intervals.time, intervals.values, max_hold + 2e-9)
        if intervals and max_hold
        else None,
        disturbance=disturbance,
        estimated_disturbance=estimated,
        modes=modes,
        events=events,
        performance=measure_performance(run, trusted=not doubts),
        timing=measure_timing(run),
        age=_check_age(run),
        stored_momentum=check_stored_momentum(run),
        findings=findings,
    )


def _check_age(run: Run) -> Limit | None:
    ages = while_steering(run.status, "state_age") if run.status else None
    if ages is None or not len(ages.time):
        return None
    return check("age", "s", ages.time, ages.values, covered(run.certificate)[1] + 2e-9)


def _status_disagrees(run: Run) -> bool:
    if not run.status:
        return False
    told = while_steering(run.status, "barrier")
    taken = told.time - np.nan_to_num(while_steering(run.status, "state_age").values)
    recorded = Signal(run.time, run.barrier)
    differences = np.minimum(*(np.abs(told.values - recorded.held(at + 1e-6)) for at in (told.time, taken)))
    return bool(np.sum(differences > BARRIER_MISMATCH) > len(differences) / 10)


def _plain(value: Any) -> Any:
    if hasattr(value, "__dataclass_fields__"):
        value = asdict(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
