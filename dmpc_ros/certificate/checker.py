"""The exact checker: no solver, no tolerance, and nothing taken on trust from the synthesis."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from dmpc_ros.certificate.certificate import Certificate
from dmpc_ros.certificate.claims import ExactModel
from dmpc_ros.certificate.description import describe
from dmpc_ros.certificate.gram import Claim, NotProvedError, prove
from dmpc_ros.certificate.rigid.body import require
from dmpc_ros.certificate.rigid.faces import Rows
from dmpc_ros.certificate.rigid.tube import Errors
from dmpc_ros.certificate.sampled_loop import prove_stable
from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.problem.rational import rational


@dataclass(frozen=True)
class Check:
    """One condition. Its margin is a proved lower bound, in scaled units; `failure` is empty if it holds."""

    name: str
    meaning: str
    margin: float = math.nan
    failure: str = ""

    def __str__(self) -> str:
        outcome = f"FAILED: {self.failure}" if self.failure else f"proved, margin {self.margin:.1e}"
        return f"{self.name:<22} {self.meaning:<27} {outcome}"


@dataclass(frozen=True)
class Verdict:
    certificate: Certificate
    checks: tuple[Check, ...]

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.failure]

    @property
    def proved(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.proved

    def __str__(self) -> str:
        if self.proved:
            end = f"PROVED: all {len(self.checks)} conditions hold.\n{describe(self.certificate)}"
        else:
            end = f"NOT PROVED: {', '.join(check.name for check in self.failures)}."
        return "\n".join([*map(str, self.checks), end])


def needs_faces(problem: Problem) -> list[str]:
    """Name the keys of this problem that only a certificate with faces covers."""
    keys = {
        "uncertainty": problem.uncertainty,
        "wheels": problem.wheels,
        "cones": problem.cones,
        "observer": problem.observer,
        "target_rate_limit_deg_s": problem.target_rate_limit,
        "planar": problem.planar_axis is not None,
    }
    return [key for key, given in keys.items() if given]


def _check_numbers(certificate: Certificate) -> float:
    """Check what the theorem asks of the certificate's plain numbers; return the least class K slope."""
    problem, c = certificate.problem, certificate.content
    settings = problem.synthesis
    hold = settings.get("max_hold", problem.period) if settings["between_samples"] or c.max_hold else 0.0
    rules = {
        f"one polynomial barrier proves nothing about {' or '.join(needs_faces(problem))}": bool(
            c.faces or not needs_faces(problem)
        ),
        "several barriers, or a moving reference, need faces": bool(
            c.faces or (len(c.barriers) == 1 and not c.tracking)
        ),
        "the scales must be positive": c.time_scale > 0 and c.cost_scale > 0,
        "the gain a must be positive": c.barrier_gain > 0,
        "the margin nu must not be negative": c.hold_margin >= 0,
        "max_hold must cover the control period and the problem's max_hold": c.max_hold >= hold,
        "a * max_hold must be at most 1": rational(c.barrier_gain) * rational(c.max_hold) <= 1,
        "input_fraction must be in (0, 1]": 0 < c.input_fraction <= 1,
        "input_weight_factor must be at least 1": c.input_weight_factor >= 1,
        "stiffness must be at least 1, and needs a disturbance": (
            not c.faces or c.faces.stiffness == 1 or (c.faces.stiffness > 1 and problem.disturbance_bound > 0)
        ),
        "cancellation must be in [0, 1]": 0 <= c.cancellation <= 1,
        "cancellation needs a disturbance that enters with the input": (
            c.cancellation == 0 or problem.system.g == problem.system.p
        ),
        "the decay's numbers must be positive": min(c.decay_time, c.final_value, *c.error_gains.values()) > 0,
        "the origin must be inside the set, with the barrier row inactive": (
            rational(c.barrier_gain) * rational(-float(c.h(problem.state_limits * 0)))
            > rational(c.hold_margin)
        ),
        "kappa must be zero at the origin": all(law.exponents.any(axis=1).all() for law in c.kappa),
        **{
            f"{name} must be of class K-infinity": f[0] > 0 and min(f) >= 0
            for name, f in c.comparison.items()
        },
    }
    for rule, holds in rules.items():
        if not holds:
            raise NotProvedError(rule)
    return min(function[0] for function in c.comparison.values())


def _attempt(name: str, meaning: str, proof: Callable[[], float]) -> Check:
    try:
        return Check(name, meaning, margin=proof())
    except NotProvedError as error:
        return Check(name, meaning, failure=str(error))


def check_faces(certificate: Certificate) -> list[Check]:
    """Check the rows and the tube, whose conditions are inequalities between plain numbers."""
    faces, tracking = certificate.faces, certificate.tracking
    if faces is None:
        return []
    try:
        rows = Rows(certificate.problem, certificate.content, faces)
        conditions = rows.conditions()
        if tracking and tracking.tube:
            conditions |= Errors(rows, tracking, tracking.tube).conditions()
    except NotProvedError as error:
        return [Check("barriers", "convex, on the rates", failure=str(error))]
    return [
        _attempt(name, meaning, partial(require, rules())) for name, (meaning, rules) in conditions.items()
    ]


def verify(certificate: Certificate) -> Verdict:
    """Prove every condition of the certificate in exact rational arithmetic."""

    def prove_stored(name: str, claim: Claim) -> float:
        if name not in certificate.content.proofs:
            raise NotProvedError("the certificate holds no proof of it")
        return prove(claim, certificate.content.proofs[name], certificate.problem.system.ball)

    checks = [
        _attempt("comparison_functions", "class K-infinity, and gains", partial(_check_numbers, certificate))
    ]
    if not checks[0].failure:
        checks += check_faces(certificate)
        model = ExactModel(certificate.problem, certificate.content)
        for name, claim in model.claims().items():
            checks.append(_attempt(name, claim.meaning, partial(prove_stored, name, claim)))
        checks.append(_attempt("sampled_loop", "stable near the origin", partial(prove_stable, model)))
    return Verdict(certificate, tuple(checks))


def require_proof(certificate: Certificate, source: object = "the certificate") -> None:
    """Raise an InputError that names the failed conditions, unless every one is proved."""
    if failures := verify(certificate).failures:
        names = ", ".join(check.name for check in failures)
        raise InputError(
            f"{source} is not proved ({names}): {failures[0].failure}; run `dmpc synthesize` again"
        )
