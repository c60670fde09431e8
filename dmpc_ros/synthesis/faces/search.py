"""From the rows, the tube and V to a certificate."""

from dmpc_ros.certificate import Certificate
from dmpc_ros.certificate.content import Faces, Tracking
from dmpc_ros.certificate.largest import Largest
from dmpc_ros.errors import SynthesisError
from dmpc_ros.problem import Problem
from dmpc_ros.synthesis.bounds import complete
from dmpc_ros.synthesis.faces import regulator
from dmpc_ros.synthesis.faces.refusal import refusal
from dmpc_ros.synthesis.faces.rows import Rows, choose_rows, tracks
from dmpc_ros.synthesis.faces.tube import choose_tracking
from dmpc_ros.synthesis.grown.seed import require_authority
from dmpc_ros.synthesis.model import Model, longest_hold
from dmpc_ros.synthesis.proofs import Progress, checked


def _faces(rows: Rows, model: Model, stiffness: float) -> Faces:
    """Restate the rows for h = f / level - 1."""
    return Faces(
        offsets=rows.offsets / rows.levels - rows.gain,
        floors=-rows.margins / rows.levels,
        caps=rows.caps / rows.levels,
        edges=1 / rows.levels - 1,
        slack=rows.top / rows.levels - 1,
        entry=rows.entry / rows.levels - 1,
        model_error=rows.model_error,
        momentum_bound=rows.budget.momentum,
        stiffness=stiffness,
        regulator=model.problem,
    )


def _tracking(rows: Rows) -> Tracking:
    tracking = choose_tracking(rows)
    if tracking.tube is None and rows.budget.problem.cones:
        raise SynthesisError(
            "no certificate found: cones need a tube around the reference, and the torque cannot correct "
            "every error within one. Lower disturbance_bound or the uncertainty, or raise the torque limit"
        )
    return tracking


def search(problem: Problem, report: Progress) -> Certificate:
    require_authority(Model(problem.replace(synthesis={"solver": problem.synthesis["solver"]})))
    rows = choose_rows(problem)
    if rows is None:
        raise SynthesisError(refusal(problem))
    report(f"{len(rows.levels)} barriers, one for each limit on the rates")
    tracking = _tracking(rows) if tracks(problem) else None
    model = regulator.regulator_model(rows)
    preferred = problem.synthesis.get(
        "value_degree", 4 if problem.has_weights and problem.has_attitude else 2
    )
    failures = []
    for degree in dict.fromkeys([preferred, 2, 4]):
        report(f"{model.solver}: shaping V, of degree {degree}")
        try:
            value = regulator.shape(rows, model, degree)
            stiffness = regulator.stiffness(rows, model, value)
            report("bounding the error, and checking every condition exactly")
            content = complete(
                model,
                regulator.witness(rows, model),
                value,
                stiffness,
                h=Largest(rows.limits.barriers(rows.levels)),
                barrier_gain=rows.gain,
                hold_margin=0.0,
                max_hold=longest_hold(problem),
                input_fraction=1.0,
                faces=_faces(rows, model, stiffness),
                tracking=tracking,
            )
            return checked(problem, content)
        except SynthesisError as error:
            failures.append(error)
    raise SynthesisError(f"no certificate found: {failures[0]}")
