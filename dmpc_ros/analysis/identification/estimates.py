"""Put the estimates together, add margins, and say what the bag could not tell."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dmpc_ros.analysis.identification import sensors
from dmpc_ros.analysis.identification.dynamics import SIGMAS, Fit, Motion
from dmpc_ros.analysis.recorded import Recorded, commanded
from dmpc_ros.bags.timeline import Signal
from dmpc_ros.control.supervision import diagnosis
from dmpc_ros.errors import InputError, InputWarning
from dmpc_ros.problem import Problem

MARGIN = 1.2  # on the sensors' errors and the latency
DISTURBANCE_MARGIN = 1.5
LEAST_INERTIA_ERROR = 0.02  # added for what no statistics show, such as drag that follows the motion
LEAST_ATTITUDE_ERROR = math.radians(1e-4)  # a simulation's attitude shows only rounding
POOR_INERTIA = 0.15  # a share
POOR_DELAY = 2  # periods, for the margin on the delay
RESOLUTION = 0.03  # of the weakest torque: the window for the disturbance grows until noise adds this little
PLACEHOLDERS = ("torque_limit", "rate_limit_deg_s")


@dataclass(eq=False)
class Identified:
    """Estimates in SI units, None where the bag does not tell. Vectors cover the axes named in `axes`."""

    axes: str = "xyz"
    inertia: np.ndarray | None = None
    latency: float | None = None  # s, the usual time from a sample to its torque acting
    gyro_noise: np.ndarray | None = None  # standard deviations
    gyro_bias: np.ndarray | None = None
    attitude_noise: np.ndarray | None = None
    disturbance: np.ndarray | None = None  # the mean
    disturbance_peak: float | None = None  # the largest mean over `window` seconds
    window: float | None = None
    problem: Problem | None = None  # with margins; None if there are objections
    comments: dict[str, str] = field(default_factory=dict)  # on its keys, for its file
    objections: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@np.errstate(all="ignore")  # a broken sensor can give any number
def identify(path: str | Path, problem: Problem | None = None, **options: Any) -> Identified:
    """Estimate a vehicle's figures from a bag. `options` choose topics and frames, as for `load_run`.

    `problem`, or else the bag's certificate, gives what no bag shows: limits, wheels, cones and weights.
    """
    bag = Recorded(path, **options)
    if problem is None and (certificate := bag.certificate()):
        problem = certificate.problem
    if problem and not problem.is_spacecraft:
        raise InputError("the problem is of a custom system; only a spacecraft can be identified")
    if bag.torque is None or not bag.torque.interval:
        raise InputError(f"{path} has no torques to fit to. If a topic has them, name it with --torque-topic")
    period = problem.period if problem else bag.torque.interval
    rate, _, attitude = bag.state(period)
    rate = rate.select((np.diff(rate.time, prepend=-np.inf) > 0) & (np.abs(rate.values) < 1e6).all(axis=1))
    axes = problem.free_axes if problem else [0, 1, 2]
    found = Identified("".join("xyz"[i] for i in axes))
    found.notes = [*bag.notes, *(f"Part of the run is lost: {loss}." for loss in bag.losses)]
    if len(rate.time) < sensors.STRETCHES * sensors.SMOOTH:
        found.objections.append(f"The bag is too short to tell: it has only {len(rate.time)} usable rates.")
        return found
    base = problem or _placeholder(bag.torque, rate, attitude is not None)

    kinematics = attitude and sensors.compare(attitude, rate, axes, period)
    if attitude and kinematics:
        if kinematics.mismatch_time is not None:
            cause = _mistake(base, attitude, rate, kinematics.mismatch_time)
            if cause.name != "bias":  # which is all that a gyro shows in a hold
                found.objections.append(f"The attitude does not follow the rate. Likely cause: {cause.text}.")
                return found
        found.gyro_bias, found.attitude_noise = kinematics.bias, kinematics.noise.deviation
        rate = Signal(rate.time, rate.values - kinematics.bias @ np.eye(3)[axes])
    else:
        found.notes.append("With no attitude, the gyro's bias, signs and frame could not be checked.")

    motion = Motion(rate, commanded(bag.torque, bag.status, period), _stored(bag, base, rate), axes, period)
    fit = motion.fit()
    found.objections = _objections(motion, fit, found.axes, checked=bool(kinematics))
    if fit and not found.objections:
        _complete(found, base, bag.ages(), motion, fit, kinematics or None)
        if problem is None:
            found.comments |= dict.fromkeys(PLACEHOLDERS, "PLACEHOLDER: the most that the bag shows")
            found.notes.append(f"A bag does not give {' or '.join(PLACEHOLDERS)}: these are placeholders.")
    return found


def _placeholder(torque: Signal, rate: Signal, has_attitude: bool) -> Problem:
    strongest = np.abs(np.nan_to_num(torque.values, posinf=0, neginf=0)).max(axis=0)
    keys = {
        "model": "attitude" if has_attitude else "rate",
        "inertia": [1, 1, 1],
        "torque_limit": [float(f"{limit or strongest.max() or 1:.3g}") for limit in strongest],
        "rate_limit_deg_s": _up(np.degrees(np.abs(rate.values).max()) or 1),
        "disturbance_bound": 0,
        "control_rate_hz": float(f"{1 / torque.interval:.3g}"),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return Problem(keys)


def _stored(bag: Recorded, problem: Problem, rate: Signal) -> np.ndarray:
    if not problem.wheels:
        return np.zeros(3)
    if (momentum := bag.wheel_momentum(len(problem.wheels.axes))) is None:
        raise InputError(f"{bag.path} has no momentum of the wheels, which the controller's status gives")
    return momentum.interpolated(rate.time) @ problem.wheels.axes


def _mistake(problem: Problem, attitude: Signal, rate: Signal, when: float) -> diagnosis.Cause:
    first = max(int(np.searchsorted(attitude.time, when)) - 2 * sensors.SMOOTH, 0)
    part = attitude.select(np.arange(first, min(first + 3 * diagnosis.MOST_ROWS, len(attitude.time))))
    record = diagnosis.Record(
        part.time, part.values, rate.held(part.time), None, np.zeros((len(part.time), 3))
    )
    return diagnosis.diagnose(problem, record)


def _objections(motion: Motion, fit: Fit | None, names: str, checked: bool) -> list[str]:
    """`checked` says that the attitude has vouched for the gyro's signs."""
    advice = "Record several slews about each axis, in different directions, at a good part of full torque"
    if fit is None:
        return [f"The motion was too poor to tell. {advice}."]
    poor = [name for name, doubt in zip(names, fit.doubt) if not doubt <= POOR_INERTIA]
    if not poor and np.linalg.eigvalsh(fit.inertia)[0] <= 0:
        poor = list(names)
    if poor and (mistakes := _wrong_actuators(motion, names)):
        return [text + ("." if checked else ", or the gyro is at fault.") for text in mistakes]
    if poor:
        planar = "; for a vehicle that turns about one axis only, give a --problem with `planar`" * (
            len(poor) == 2
        )
        return [f"The motion about {' and '.join(poor)} was too poor to tell the inertia. {advice}{planar}."]
    if not SIGMAS * fit.delay_error <= max(POOR_DELAY * motion.period, 0.05):
        return [f"The motion was too poor to tell the latency: it needs sharp changes of torque. {advice}."]
    return []


def _wrong_actuators(motion: Motion, names: str) -> list[str]:
    fits = [motion.responses(motion.period, size) for size in motion.sizes]
    gains, explained = max(fits, key=lambda fit: np.nan_to_num(fit[1]).sum())
    found = []
    for i in np.flatnonzero(explained > 0.9):
        if abs(gains[i, i]) < 0.3 * np.abs(gains[i]).max():
            found.append(
                f"The body turns about {names[i]} under a torque about {names[np.abs(gains[i]).argmax()]}"
            )
        elif gains[i, i] < 0:
            found.append(f"Torque about {names[i]} acts with the wrong sign")
    return found if (explained > 0.9).all() else []


def _complete(
    found: Identified,
    base: Problem,
    ages: np.ndarray,
    motion: Motion,
    fit: Fit,
    kinematics: sensors.Kinematics | None,
) -> None:
    """Fill in the estimates that rest on the fit, and the problem with its margins."""
    stated, outside = base.uncertainty, motion.outside(fit)
    noise = sensors.measure_noise(outside @ np.linalg.inv(fit.inertia), motion.usable)
    inertia, inertia_error = _written_inertia(fit)
    later = max(kinematics.lag, 0.0) if kinematics else 0.0
    found.inertia, found.gyro_noise = fit.inertia, noise.deviation
    found.latency = max(float(np.median(ages)) + fit.delay + later, 0.0)
    longest = float(np.percentile(ages, 99.9)) + fit.delay + later + SIGMAS * fit.delay_error
    _disturbance(found, base, motion, outside, float(np.linalg.norm(fit.inertia * noise.deviation)))
    assert found.disturbance_peak is not None

    rate_error, attitude_error = np.maximum(MARGIN * noise.peaks, stated.rate[motion.axes]), stated.attitude
    if kinematics:
        rate_error = MARGIN * (noise.peaks + np.abs(kinematics.bias) + SIGMAS * kinematics.bias_error)
        attitude_error = max(MARGIN * kinematics.noise.peak, LEAST_ATTITUDE_ERROR)
    uncertainty = {
        "rate_deg_s": [_up(error) for error in np.resize(np.degrees(rate_error), 3)],
        "attitude_deg": _up(math.degrees(attitude_error)) if base.has_attitude else 0,
        "latency": _up(max(MARGIN * longest, base.period / 10)),
        "inertia": _up(inertia_error),
        "torque": stated.torque,
    }
    bound = _up(DISTURBANCE_MARGIN * found.disturbance_peak)
    found.comments = {
        "inertia": "kg m^2, identified; an error in the actuators' scale is part of it",
        "disturbance_bound": f"N m: the most seen over {found.window:.3g} s was {found.disturbance_peak:.3g}",
        "uncertainty": "identified, with margins",
        "uncertainty.attitude_deg": "noise only: add any error of the sensor's mounting",
        "uncertainty.torque": "as given: a bag cannot tell it from the inertia",
    }
    if base.disturbance_bound > bound:
        found.comments["disturbance_bound"] = f"N m, as given; this bag alone would allow {bound:g}"
    synthesis = base.synthesis
    if synthesis.get("barrier") == "polynomial" or "barrier_degree" in synthesis:
        synthesis = {key: value for key, value in synthesis.items() if key == "solver"}
        found.notes.append("The polynomial barrier covers no uncertainty, so its settings were left out.")
    found.problem = base.replace(
        inertia=inertia.tolist() if len(inertia) == 3 else inertia.item(),
        disturbance_bound=max(bound, base.disturbance_bound),
        uncertainty=uncertainty,
        synthesis=synthesis,
    )


def _written_inertia(fit: Fit) -> tuple[np.ndarray, float]:
    """The inertia, rounded and without the products that may be zero, and a bound on its error."""
    kept = (np.abs(fit.inertia) > SIGMAS * fit.errors) & (
        np.abs(fit.inertia) > 2e-3 * fit.inertia.diagonal().min()
    )
    inertia = np.vectorize(lambda entry: float(f"{entry:.4g}"))(fit.inertia * kept) + 0.0
    root = np.linalg.inv(np.linalg.cholesky(inertia))
    # Scaling by the whole matrix, and not its diagonal, counts for more where the products are large.
    skew = np.linalg.norm(root * np.sqrt(inertia.diagonal()), 2) ** 2
    dropped = np.linalg.norm(root @ (fit.inertia - inertia) @ root.T, 2)
    return inertia, float(skew * fit.doubt.max() + dropped + LEAST_INERTIA_ERROR)


def _disturbance(found: Identified, base: Problem, motion: Motion, outside: np.ndarray, noise: float) -> None:
    """`noise` is the standard deviation of the measured momentum."""
    for size in motion.sizes:
        if not len(spans := motion.changes(motion.time, size)):
            break
        impulses, found.window = motion.changes(outside, size), float(np.median(spans))
        found.disturbance = impulses.sum(axis=0) / spans.sum()
        # Over two stamps that nearly coincide, the gyro's noise would pass for any torque.
        means = impulses / np.maximum(spans, found.window)[:, None]
        found.disturbance_peak = float(np.linalg.norm(means, ord=base.disturbance_norm, axis=1).max())
        enough = max(RESOLUTION * base.input_limits.min(), np.linalg.norm(found.disturbance) / 2)
        if 3 * noise * math.sqrt(2 / size) / found.window <= enough:
            break


def _up(value: float) -> float:
    """Round up to two digits."""
    if not value > 1e-12:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")
