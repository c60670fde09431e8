"""Write `Controller(certificate, solver="exact").step` as C99, from the formulas that Python runs."""

from importlib import resources
from pathlib import Path

import jinja2

from dmpc_ros import __version__
from dmpc_ros.certificate import Certificate, require_proof
from dmpc_ros.control.engine.c_code import PRELUDE, Translator
from dmpc_ros.control.step.law import step_law
from dmpc_ros.control.step.solver import Solver
from dmpc_ros.files import PathLike, check_writable, write_atomic


def export_c(certificate: Certificate, folder: PathLike, source: object = "the certificate") -> list[Path]:
    """Prove the certificate read from `source`, write dmpc.h and dmpc.c, and return their paths."""
    paths = [Path(folder).expanduser() / name for name in ("dmpc.h", "dmpc.c")]
    for path in paths:
        check_writable(path)
    require_proof(certificate, source)
    problem, translator = certificate.problem, Translator()
    law = step_law(Solver(certificate, "exact"), extras=False)
    reads = [f"state[{i}]" for i in range(sum(law.inputs.values()))]
    writes = ["mode", *[None] * 4, *(f"torque[{i}]" for i in range(problem.n_inputs))]
    values = {
        "version": __version__,
        "certificate": certificate,
        "problem": problem,
        "prelude": PRELUDE,
        "step": translator.body(law.function, reads, writes),
        "subroutines": translator.subroutines,
    }
    pages = jinja2.Environment(
        trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    templates = [resources.files(__package__) / f"{path.name}.j2" for path in paths]
    texts = [pages.from_string(template.read_text("utf-8")).render(values) for template in templates]
    for path, text in zip(paths, texts):
        write_atomic(path, text)
    return paths
