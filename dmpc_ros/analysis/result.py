"""The verdict on a run, with everything that was measured on the way to it."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dmpc_ros.analysis import evidence
from dmpc_ros.analysis.disturbance import Disturbance, estimate_disturbance
from dmpc_ros.analysis.limits import Limit, check, check_certified_set, check_limits
from dmpc_ros.analysis.performance import (
    Event,
    Performance,
    Timing,
    command_intervals,
    measure_performance,
    measure_timing,
    time_in_modes,
)
from dmpc_ros.analysis.run import Run, while_steering
from dmpc_ros.bags.timeline import Signal

BARRIER_MISMATCH = 0.05  # h is -1 at the target and 0 on the edge of the set


@dataclass(frozen=True, eq=False)
class Analysis:
    """The limits and the doubts decide the verdict. The proof's three assumptions explain it."""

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
                },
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
    doubts, notes = evidence.compare_attitude_with_rate(run)
    intervals, max_hold = command_intervals(run), run.certificate.max_hold
    if _status_disagrees(run):
        notes.append(
            "The status gives another h than the recorded state does: check the certificate and frames."
        )
    if certified_set and not certified_set.held and not run.status and run.certificate.problem.has_attitude:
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
        performance=measure_performance(run),
        timing=measure_timing(run),
    )


def _status_disagrees(run: Run) -> bool:
    if not run.status:
        return False
    told = while_steering(run.status, "barrier")
    differences = np.abs(told.values - Signal(run.time, run.barrier).held(told.time))
    return bool(np.sum(differences > BARRIER_MISMATCH) > len(differences) / 10)


def _plain(value: Any) -> Any:
    if hasattr(value, "__dataclass_fields__"):
        value = asdict(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
