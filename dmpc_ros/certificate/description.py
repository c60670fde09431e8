"""What a proved certificate promises, in plain words and users' units."""

import math
from dataclasses import replace

import numpy as np

from dmpc_ros.certificate.certificate import Certificate
from dmpc_ros.certificate.content import Faces, Tracking
from dmpc_ros.certificate.rigid.body import Body, Errors
from dmpc_ros.certificate.rigid.faces import Rows
from dmpc_ros.rotation import angle_from_mrp


def _rounded_up(value: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2) if 0 < value < math.inf else 0.0
    return f"{math.ceil(value / unit) * unit if unit else value:.3g}"


def _degrees(values: np.ndarray) -> str:
    return ", ".join(f"{value:.3g}" for value in np.degrees(values if np.ptp(values) else values[:1]))


def describe(certificate: Certificate) -> str:
    """Say what a proved certificate promises."""
    hold, factor = certificate.max_hold, certificate.content.input_weight_factor
    lines = [
        f"Limits hold for any hold of the input up to {hold:.4g} s."
        if hold
        else "Limits hold in continuous time only: nothing is proved between samples."
    ]
    if certificate.faces:
        lines += _uncertainty(certificate, certificate.faces)
    if certificate.tracking:
        lines += _tracking(certificate, certificate.tracking)
    lines.append(_final_error(certificate))
    lines.append(f"The certified set covers {certificate.coverage:.1%} of the state set (sampled).")
    if certificate.input_fraction < 1:
        lines.append(f"The controller uses at most {certificate.input_fraction:.0%} of the input limit.")
    if factor > 1 and certificate.problem.has_weights:
        lines.append(f"The QP's input weights are {factor:.3g} times those given.")
    return "\n".join(lines)


def _final_error(certificate: Certificate) -> str:
    problem, errors = certificate.problem, []
    for name, bound in certificate.error_bounds().items():
        limits = problem.state_limits[problem.system.errors[name]]
        if bound >= limits.max():
            errors.append(f"the bound on the {name} says nothing, being no smaller than its limit")
        elif not problem.is_spacecraft:
            errors.append(f"|{name}| <= {_rounded_up(bound)}")
        elif name == "rate":
            errors.append(f"rate <= {_rounded_up(math.degrees(bound))} deg/s")
        else:
            errors.append(f"attitude <= {_rounded_up(math.degrees(angle_from_mrp([bound])))} deg")
    subject = "Final error of the bare step" if certificate.tracking else "Final error"
    scope = "ISS gain, continuous time" + (", without the uncertainty" if problem.uncertainty else "")
    return f"{subject} under the largest disturbance ({scope}): {'; '.join(errors)}."


def _rate_given_up(rows: Rows, errors: Errors) -> float:
    """Return the largest share of a rate limit that the rows would give up for these errors."""
    body = Body(rows.problem, errors, rows.content.max_hold, rows.faces.momentum_bound)
    model_error = body.model_error(rows.acceleration, rows.rates, rows.model_error)
    # A gain that the latency holds down could rise with its ceiling.
    held_down = rows.gain * 10 > rows.body.highest_gain * 9
    gain = rows.gain * (rows.body.age / body.age if held_down else 1)
    return max(
        float(
            (form.swing(errors.rate, edge) + rows.margin(form, edge, body, model_error) / gain) / (1 + edge)
        )
        / form.degree
        for form, edge in zip(rows.forms, rows.edges)
    )


def _uncertainty(certificate: Certificate, faces: Faces) -> list[str]:
    problem, given = certificate.problem, certificate.problem.uncertainty
    rows = Rows(problem, certificate.content, faces)
    errors, lines = rows.body.errors, []
    total = _rate_given_up(rows, errors)
    if given:
        lines.append(
            "From a start in the certified set, the true rate and the torque keep their limits, and the mode "
            "stays certified, with all of these errors at once. Each is listed with the share of the rate "
            "limit that slews give up for it."
        )
    figures = {
        "rate": f"{_degrees(given.rate)} deg/s",
        "attitude": f"{math.degrees(given.attitude):.3g} deg",
        "latency": f"{given.latency:.3g} s",
        "inertia": f"{100 * given.inertia:.3g}%",
        "torque": f"{100 * given.torque:.3g}%",
    }
    for name, figure in figures.items():
        if np.any(getattr(given, name)):
            cost = total - _rate_given_up(rows, replace(errors, **{name: 0 * getattr(errors, name)}))
            label = name if name == "latency" else f"{name} error"
            lines.append(f"  {label:<15} {figure:<18} {cost:.1%}")
    kept = (rows.rates / problem.system.state_limits[:3]).astype(float)
    cruise = kept.min() * (1 - total)
    lines.append(f"With the disturbance, slews may cruise at {cruise:.1%} of the rate limits or more.")
    if kept.min() < 0.999:
        shares = ", ".join(f"{share:.0%}" for share in kept)
        lines.append(f"The torque is too weak for the whole rate box, so the limits are cut to {shares}.")
    if problem.wheels:
        stored = problem.wheels.stored_momentum
        lines.append(
            f"All this holds, and no wheel saturates, while the total momentum is within {stored:.3g} N m s."
        )
    return lines


def _tracking(certificate: Certificate, tracking: Tracking) -> list[str]:
    tube = tracking.tube
    if tube is None:
        return ["Pointing accuracy: none is proved, since too little torque is left to correct every error."]
    lines = [
        f"Pointing accuracy: {_rounded_up(math.degrees(tube.angle))} deg, between samples and with every "
        f"error, from a reference at rest or turning at up to {_degrees(tube.rate)} deg/s."
    ]
    if certificate.problem.cones:
        lines.append("No cone is entered from a start that is clear by that angle and has room to brake.")
    return lines
