"""From a problem to a proved certificate, by whichever strategy applies."""

from contextlib import suppress

from dmpc_ros.certificate import Certificate
from dmpc_ros.certificate.checker import needs_faces
from dmpc_ros.errors import InputError, SynthesisError
from dmpc_ros.problem import Problem
from dmpc_ros.synthesis.faces import search as faces
from dmpc_ros.synthesis.faces.limits import Limits
from dmpc_ros.synthesis.grown import search as grown
from dmpc_ros.synthesis.proofs import Progress


def _needs_polynomial(problem: Problem) -> str:
    """Return why faces do not apply, or nothing if they do."""
    settings = problem.synthesis
    if not problem.is_spacecraft:
        return "a custom model"
    if settings.get("barrier") == "polynomial":
        return "barrier: polynomial"
    for key in ("barrier_degree", "feedback_degree"):
        if key in settings:
            return key
    if not settings["between_samples"]:
        return "between_samples: false"
    if problem.has_fixed_frame_constraints:
        return "a constraint on the attitude, which `cones` can replace"
    if (problem.mrp_limit or 1) < 1:
        return "an mrp_limit below 1"
    return (
        ""
        if Limits.apply_to(problem)
        else "a rate constraint that is not a plane or a convex quadric about zero"
    )


def _either(problem: Problem, report: Progress) -> Certificate:
    """One polynomial can follow a shape that no box has, so it may succeed where faces fail."""
    try:
        return faces.search(problem, report)
    except SynthesisError as error:
        if str(error).startswith("impossible"):
            raise
        report(f"with faces, {error}. Trying one polynomial barrier")
        with suppress(SynthesisError):
            return grown.search(problem, report)
        raise


def synthesize(problem: Problem, progress: Progress | None = None) -> Certificate:
    """Return a certificate that the exact checker has accepted, or raise SynthesisError.

    `progress`, such as `print`, is given a line of text at each step.
    """
    report = progress or (lambda line: None)
    obstacle = _needs_polynomial(problem)
    wanted = needs_faces(problem) + ["barrier: faces"] * (problem.synthesis.get("barrier") == "faces")
    if obstacle and wanted:
        raise InputError(
            f"{wanted[0]} cannot be proved together with {obstacle}: the first needs a barrier for each face "
            "of the rate limits, and the second needs one polynomial barrier; remove one of them"
        )
    search = grown.search if obstacle else faces.search if wanted else _either
    certificate = search(problem, report)
    report(f"proved; the certified set covers {certificate.coverage:.1%} of the state set")
    return certificate
