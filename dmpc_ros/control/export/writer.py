"""Write the controller as C99, from the laws that Python runs, with an example and a self-test."""

from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from dmpc_ros import __version__
from dmpc_ros.certificate import Certificate, require_proof
from dmpc_ros.control.engine.c_code import PRELUDE, Translator
from dmpc_ros.control.engine.law import named
from dmpc_ros.control.export import vectors
from dmpc_ros.control.export.fields import fields_of, initializer
from dmpc_ros.control.export.flight import REASONS, flight_law
from dmpc_ros.control.step.law import step_law
from dmpc_ros.control.step.solver import Solver
from dmpc_ros.files import PathLike, check_writable, write_atomic

CHECKS = "dmpc_check"  # a folder of its own, so that no `main` and no CMakeLists.txt lands among the user's
FILES = (
    "dmpc.h",
    "dmpc.c",
    "dmpc.cmake",
    *(f"{CHECKS}/{name}" for name in ("CMakeLists.txt", "example.c", "selftest.c")),
)


def export_c(certificate: Certificate, folder: PathLike, source: object = "the certificate") -> list[Path]:
    """Prove the certificate read from `source`, write FILES, and return the paths of dmpc.h and dmpc.c."""
    paths = [Path(folder).expanduser() / name for name in FILES]
    for path in paths:
        check_writable(path)
    require_proof(certificate, source)
    problem, translator = certificate.problem, Translator()
    values = {
        "version": __version__,
        "certificate": certificate,
        "problem": problem,
        "step": None if problem.cones else _step(certificate, translator),
        "update": _update(certificate, translator) if problem.is_spacecraft else None,
        "subroutines": translator.subroutines,
        "prelude": PRELUDE,
        "reasons": REASONS,
        "limits": initializer(problem.input_limits),
    }
    pages = jinja2.Environment(
        trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    templates = [resources.files(__package__) / "templates" / f"{path.name}.j2" for path in paths]
    texts = [pages.from_string(template.read_text("utf-8")).render(values) for template in templates]
    for path, text in zip(paths, texts):
        write_atomic(path, text)
    return paths[:2]


def _step(certificate: Certificate, translator: Translator) -> dict[str, Any]:
    law = step_law(Solver(certificate, "exact"), extras=False)
    reads = [f"state[{i}]" for i in range(sum(law.inputs.values()))]
    places = {"mode": "mode", "torque": "torque[{}]"}
    writes = [places.get(name, "").format(i) for name, size in law.outputs.items() for i in range(size)]
    return {
        "size": len(reads),
        "body": translator.body(law.function, reads, writes),
        "vectors": vectors.record_states(certificate, law),
    }


def _update(certificate: Certificate, translator: Translator) -> dict[str, Any]:
    law = flight_law(certificate)
    inputs, outputs = fields_of(law.inputs), fields_of(law.outputs)
    memory = [f"memory->values[{i}]" for i in range(len(law.initial))]
    reads, writes = (
        [(f"{struct}->{entry}", field.kind == "int") for field in fields for entry in field.entries]
        for struct, fields in (("input", inputs), ("output", outputs))
    )
    integers = {place for place, is_integer in reads + writes if is_integer}
    sources, places = (memory + [place for place, _ in part] for part in (reads, writes))
    return {
        "inputs": inputs,
        "outputs": sorted(outputs, key=lambda field: (field.name != "torque", field.kind)),
        "sample": [field for field in inputs if field.name in vectors.SAMPLE],
        "memory": [(name, initializer(part)[1:-1]) for name, part in named(law.initial, law.lengths).items()],
        "size": len(memory),
        "body": translator.body(law.function, sources, places, integers),
        "phases": vectors.record_flight(certificate, law),
    }
