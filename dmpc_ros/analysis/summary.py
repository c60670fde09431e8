"""An analysis in words and tables, the same for the terminal and the report."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.analysis.limits import Limit
from dmpc_ros.analysis.result import Analysis
from dmpc_ros.problem.vehicle.cones import Cone
from dmpc_ros.simulation import metrics

MOST_ROWS = 20
_SHOWN = {"rad": ("deg", math.degrees(1)), "rad/s": ("deg/s", math.degrees(1)), "ms": ("ms", 1e3)}


@dataclass
class Table:
    """Text only. The first row is the header."""

    title: str
    rows: list[tuple[str, ...]]
    most: int = MOST_ROWS

    def __post_init__(self) -> None:
        if (extra := len(self.rows) - 1 - self.most) > 0:
            rest = (f"and {extra} more, in the JSON", *[""] * (len(self.rows[0]) - 1))
            self.rows = [*self.rows[: self.most + 1], rest]


def headline(analysis: Analysis) -> str:
    """One sentence that gives the reason for the verdict."""
    duration = _time(float(np.ptp(analysis.run.time)))
    if broken := [limit for limit in analysis.limits if not limit.held]:
        first = min(limit.violations[0][0] for limit in broken)
        names = ", ".join(limit.name for limit in broken)
        return f"Limits were broken ({names}), first at {_time(first)} of {duration}."
    if analysis.doubts:
        return f"No limit was broken in the {duration} on record, but the bag cannot vouch for the whole run."
    return f"Every limit held for {duration}."


def warnings(analysis: Analysis) -> list[str]:
    """What a reader should know beside the verdict, the gravest first."""
    found = list(analysis.doubts)
    if (disturbance := analysis.disturbance) and disturbance.assumption == "exceeded":
        found.append("The disturbance exceeded its bound, so the proof does not cover this run.")
    if analysis.certified_set and not analysis.certified_set.held:
        first = analysis.certified_set.violations[0][0]
        found.append(f"The state was outside the certified set, first at {_time(first)}.")
    if analysis.hold and not analysis.hold.held:
        found.append("A torque was held for longer than the proof covers.")
    if analysis.age and not analysis.age.held:
        found.append("The controller acted on a state older than the proof covers.")
    if analysis.stored_momentum and not analysis.stored_momentum.held:
        found.append("The angular momentum exceeded what the proof lets the wheels store.")
    found += [f"By {f.time:.1f} s {f.text}." for f in analysis.findings if f.cause and not f.sensors]
    if "fault" in analysis.modes:
        found.append(f"The controller was in fault, with zero torque, for {_time(analysis.modes['fault'])}.")
    return found + analysis.notes


def tables(analysis: Analysis) -> list[Table]:
    """The tables that have anything to say, the limits first."""
    return main_tables(analysis) + detail_tables(analysis)


def main_tables(analysis: Analysis) -> list[Table]:
    return _filled(
        make(analysis) for make in (_limits, _assumptions, _monitor, _modes, _events, _slews, _performance)
    )


def detail_tables(analysis: Analysis) -> list[Table]:
    return _filled([_timing(analysis), _topics(analysis)])


def _filled(made: Iterable[Table]) -> list[Table]:
    return [table for table in made if len(table.rows) > 1]


def as_text(analysis: Analysis) -> str:
    """The summary for a terminal."""
    lines = [
        f"{analysis.verdict.upper()}: {headline(analysis)}",
        *(f"  ! {text}" for text in warnings(analysis)),
    ]
    for table in tables(analysis):
        rows = [[printable(cell) for cell in row] for row in table.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", table.title, *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
    return "\n".join(map(printable, lines))


def printable(text: str) -> str:
    """Spell out control characters, so that text from a bag cannot drive a terminal or forge a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _amount(value: float | None, unit: str = "") -> str:
    if value is None:
        return "unknown"
    unit, factor = _SHOWN.get(unit, (unit, 1.0))
    return f"{value * factor:.4g} {unit}".strip() if math.isfinite(value) else "not finite"


def _time(seconds: float) -> str:
    return f"{round(seconds, 3) + 0.0:.10g} s"


def _limit_row(limit: Limit, name: str) -> tuple[str, ...]:
    share = f" ({limit.peak / limit.limit:.2%})" if limit.limit and limit.peak < 1e3 * limit.limit else ""
    spans = [
        _time(first) + (f" to {_time(last)}" if last > first else "") for first, last in limit.violations
    ]
    when = ", ".join(spans[:3]) + (" and later" if len(spans) > 3 else "")
    if when and limit.limit < limit.peak < 1.001 * limit.limit:  # or the two would be printed alike
        when += f", by {_amount(limit.peak - limit.limit, limit.unit)}"
    remark = when and f"broken at {when}"
    if limit.held and limit.peak > limit.limit * (1 + 1e-9):
        remark = f"within the {_amount(limit.allowance, limit.unit)} that the stated errors allow".strip()
    return (
        name,
        "held" if limit.held else "BROKEN",
        _amount(limit.limit, limit.unit),
        _amount(limit.peak, limit.unit) + share,
        _time(limit.peak_time),
        remark,
    )


def _cone_row(limit: Limit, cone: Cone) -> tuple[str, ...]:
    """In angles from the cone's direction, as the problem gives them."""
    name, result, _, _, when, remark = _limit_row(limit, limit.name)
    side, angle = (
        ("at least", cone.angle - limit.peak) if cone.keep_out else ("at most", cone.angle + limit.peak)
    )
    remark = remark or f"clear by {_amount(-limit.peak, 'rad')}"
    return name, result, f"{side} {_amount(cone.angle, 'rad')}", _amount(angle, "rad"), when, remark


def _limits(analysis: Analysis) -> Table:
    header = ("", "result", "limit", "peak", "at", "")
    cones = {f"cone {cone.name}": cone for cone in analysis.run.certificate.problem.cones}
    rows = [
        _cone_row(limit, cones[limit.name]) if limit.name in cones else _limit_row(limit, limit.name)
        for limit in analysis.limits
    ]
    return Table("Limits", [header, *rows], len(rows))


def _assumptions(analysis: Analysis) -> Table:
    rows: list[tuple[str, ...]] = [("", "result", "bound", "peak", "at", "")]
    if found := analysis.disturbance:
        detail = f"mean over {found.window:.3g} s"
        if found.noise > 1e-3 * max(found.bound, found.peak):
            detail += f", noise up to {_amount(found.noise, 'N m')}"
        if found.assumption == "exceeded":
            detail += f"; beyond the noise, at least {_amount(found.at_least, 'N m')}"
        elif found.assumption == "held" and found.peak > 1.01 * found.bound:
            detail += "; the excess is within the noise and the stated errors"
        result = "BROKEN" if found.assumption == "exceeded" else found.assumption
        sizes = _amount(found.bound, "N m"), _amount(found.peak, "N m")
        rows.append(("disturbance, estimated", result, *sizes, _time(found.peak_time), detail))
    else:
        rows.append(("disturbance, estimated", "unclear", "", "", "", "too few rates and torques"))
    named = {
        "certified set, h": analysis.certified_set,
        "hold of a torque": analysis.hold,
        "age of the state": analysis.age,
        "total momentum": analysis.stored_momentum,
    }
    rows += [_limit_row(limit, name) for name, limit in named.items() if limit]
    return Table("What the proof assumes", rows)


def _monitor(analysis: Analysis) -> Table:
    findings = sorted(analysis.findings, key=lambda found: not found.cause)
    rows = [("lasting" if found.cause else "passing", _time(found.time), found.text) for found in findings]
    return Table("Where the data and the model disagree", [("", "at", "what"), *rows])


def _modes(analysis: Analysis) -> Table:
    total = sum(analysis.modes.values()) or 1.0
    rows = [(mode, _time(time), f"{time / total:.1%}") for mode, time in analysis.modes.items()]
    return Table("Modes", [("", "time", "share"), *rows])


def _events(analysis: Analysis) -> Table:
    events = sorted(analysis.events, key=lambda event: event.mode != "fault")
    rows = [(e.mode, _time(e.first_time), str(e.episodes), _time(e.duration), e.reason) for e in events]
    return Table("Faults and other events", [("", "first at", "times", "in all", "cause"), *rows])


def _slews(analysis: Analysis) -> Table:
    pointing = analysis.run.certificate.problem.has_attitude
    unit = "rad" if pointing else "rad/s"
    band = _amount(metrics.SETTLED_ANGLE, "rad") if pointing else f"{metrics.SETTLED_SHARE:.0%} of the limits"
    name = "roll, pitch, yaw (deg)" if pointing else ""
    rows: list[tuple[str, ...]] = [(name, "from", "first error", "last error", f"settled to {band}")]
    for slew in analysis.performance.slews:
        name = "rest"
        if slew.target:
            angles = np.degrees(rotation.euler_from_mrp(rotation.mrp_from_quaternion(slew.target)))
            name = ", ".join(f"{round(angle, 1) + 0.0:g}" for angle in angles)
        settled = "no" if slew.settling_time is None else f"after {_time(slew.settling_time)}"
        errors = _amount(slew.initial_error, unit), _amount(slew.final_error, unit)
        rows.append((name, _time(slew.start), *errors, settled))
    return Table("Targets", rows)


def _performance(analysis: Analysis) -> Table:
    found = analysis.performance
    rows: list[tuple[str, ...]] = [("", "value")]
    if analysis.run.certificate.problem.has_attitude:
        rows.append(("final error", _amount(found.final_error, "rad")))
    rows += [
        ("final rate", _amount(found.final_rate, "rad/s")),
        ("integral cost", _amount(found.cost)),
        ("control effort", _amount(found.effort, "N m s")),
        ("torque change per step", _amount(found.torque_change, "N m")),
    ]
    return Table("Performance", rows)


def _timing(analysis: Analysis) -> Table:
    timing = analysis.timing
    named = {
        "solve time": timing.solve_time,
        "period jitter": timing.jitter,
        "age of the state": timing.state_age,
    }
    rows = [
        (name, *(_amount(round(value, 8), "ms") for value in (spread.median, spread.p99, spread.max)))
        for name, spread in named.items()
        if spread
    ]
    return Table("Timing", [("", "median", "99%", "worst"), *rows])


def _topics(analysis: Analysis) -> Table:
    rows: list[tuple[str, ...]] = [("", "topic", "messages", "every", "gaps", "longest")]
    for role, topic in analysis.run.topics.items():
        if seen := analysis.timing.traffic.get(role):
            every, longest = _amount(seen.interval, "s"), _amount(seen.longest_interval, "s")
            rows.append((role, topic, str(seen.messages), every, str(seen.gaps), longest))
        else:
            rows.append((role, topic, "", "", "", ""))
    return Table("Topics", rows)
