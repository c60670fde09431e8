"""The exact checker: no solver, no tolerance, and nothing taken on trust from the synthesis."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from dmpc_ros.certificate.certificate import Certificate
from dmpc_ros.certificate.claims import ExactModel
from dmpc_ros.certificate.gram import Claim, NotProvedError, prove
from dmpc_ros.certificate.sampled_loop import prove_stable
from dmpc_ros.errors import InputError
from dmpc_ros.problem.rational import rational
from dmpc_ros.rotation import angle_from_mrp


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


def _rounded_up(value: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2) if 0 < value < math.inf else 0.0
    return f"{math.ceil(value / unit) * unit if unit else value:.3g}"


def describe(certificate: Certificate) -> str:
    """Say what a proved certificate promises, in users' units."""
    bounds = certificate.error_bounds()
    errors = [f"|{name}| <= {_rounded_up(bound)}" for name, bound in bounds.items()]
    if certificate.problem.is_spacecraft:
        errors = [f"rate <= {_rounded_up(math.degrees(bounds['rate']))} deg/s"]
        if "attitude" in bounds:
            angle = min(math.degrees(angle_from_mrp([bounds["attitude"]])), 180)
            errors.append(f"attitude <= {_rounded_up(angle)} deg")
    hold = certificate.max_hold
    lines = [
        f"Limits hold for any hold of the input up to {hold:.4g} s."
        if hold
        else "Limits hold in continuous time only: nothing is proved between samples.",
        f"Final error under the largest disturbance (ISS gain, continuous time): {', '.join(errors)}.",
        f"The certified set covers {certificate.coverage:.1%} of the state set (sampled).",
    ]
    if certificate.input_fraction < 1:
        lines.append(f"The controller uses at most {certificate.input_fraction:.0%} of the input limit.")
    if certificate.content.input_weight_factor > 1:
        lines.append(
            f"The QP's input weights are {certificate.content.input_weight_factor:.3g} times those given."
        )
    return "\n".join(lines)


def _check_numbers(certificate: Certificate) -> float:
    """Check what the theorem asks of the certificate's plain numbers; return the least class K slope."""
    problem, c = certificate.problem, certificate.content
    settings = problem.synthesis
    hold = settings.get("max_hold", problem.period) if settings["between_samples"] else 0.0
    rules = {
        "the scales must be positive": c.time_scale > 0 and c.cost_scale > 0,
        "the gain a must be positive": c.barrier_gain > 0,
        "the margin nu must not be negative": c.hold_margin >= 0,
        "max_hold must cover the control period and the problem's max_hold": c.max_hold >= hold,
        "a * max_hold must be at most 1": rational(c.barrier_gain) * rational(c.max_hold) <= 1,
        "input_fraction must be in (0, 1]": 0 < c.input_fraction <= 1,
        "input_weight_factor must be at least 1": c.input_weight_factor >= 1,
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
