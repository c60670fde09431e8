"""Write `Controller(certificate, solver="exact").step` as C99, from the formulas that Python runs."""

from collections.abc import Iterator
from importlib import resources
from pathlib import Path

import casadi
import jinja2

from dmpc_ros import __version__
from dmpc_ros.certificate import Certificate, require_proof
from dmpc_ros.control.in_place import dense_function
from dmpc_ros.control.step import exact
from dmpc_ros.control.step.qp import QP
from dmpc_ros.control.step.recovery import feedback_law, recovery_law
from dmpc_ros.control.step.terms import qp_terms
from dmpc_ros.errors import InputError
from dmpc_ros.files import PathLike, check_writable, write_atomic

# CasADi's own generator adds a calling convention of its own, and calls libm for each minimum and maximum.
_OPERATORS = {
    casadi.OP_ADD: "{0} + {1}",
    casadi.OP_SUB: "{0} - {1}",
    casadi.OP_MUL: "{0} * {1}",
    casadi.OP_DIV: "{0} / {1}",
    casadi.OP_NEG: "-{0}",
    casadi.OP_INV: "1.0 / {0}",
    casadi.OP_TWICE: "2.0 * {0}",
    casadi.OP_SQ: "{0} * {0}",
    casadi.OP_SQRT: "sqrt({0})",
    casadi.OP_FABS: "fabs({0})",
    casadi.OP_FMIN: "{0} < {1} ? {0} : {1}",
    casadi.OP_FMAX: "{0} > {1} ? {0} : {1}",
    casadi.OP_IF_ELSE_ZERO: "{0} != 0 ? {1} : 0.0",
    casadi.OP_LT: "{0} < {1}",
    casadi.OP_LE: "{0} <= {1}",
    casadi.OP_EQ: "{0} == {1}",
    casadi.OP_NE: "{0} != {1}",
    casadi.OP_NOT: "{0} == 0",
    casadi.OP_AND: "{0} != 0 && {1} != 0",
}


def export_c(certificate: Certificate, folder: PathLike, source: object = "the certificate") -> list[Path]:
    """Prove the certificate read from `source`, write dmpc.h and dmpc.c, and return their paths."""
    paths = [Path(folder).expanduser() / name for name in ("dmpc.h", "dmpc.c")]
    for path in paths:
        check_writable(path)
    require_proof(certificate, source)
    qp = QP.of(certificate)
    values = {
        "version": __version__,
        "certificate": certificate,
        "problem": certificate.problem,
        "qp": qp,
        "noise": exact.NOISE,
        "functions": [_definition(function) for function in _functions(certificate, qp)],
    }
    pages = jinja2.Environment(
        trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    templates = [resources.files(__package__) / f"{path.name}.j2" for path in paths]
    texts = [pages.from_string(template.read_text("utf-8")).render(values) for template in templates]
    for path, text in zip(paths, texts):
        write_atomic(path, text)
    return paths


def _functions(certificate: Certificate, qp: QP) -> list[casadi.Function]:
    """Return the straight-line parts, which the template calls by name."""
    x = casadi.SX.sym("x", certificate.problem.n_states)
    data, summary = qp_terms(certificate).straight_line(x)
    solver = [exact.clipped(qp), exact.closed_form(qp)] if qp.separable else exact.whitening(qp)
    evaluate = dense_function("terms", [x], [data, summary[0]])
    return [evaluate, *solver, recovery_law(certificate), feedback_law(certificate)]


def _definition(function: casadi.Function) -> str:
    """Return a C function that takes one array for each input and then one for each output."""
    inputs, outputs = function.name_in(), function.name_out()
    parameters = [f"const double *{name}" for name in inputs] + [f"double *{name}" for name in outputs]
    body = [f"(void){name};" for name in inputs] + list(_statements(function))
    lines = "".join(f"    {line}\n" for line in body)
    return f"static void {function.name()}({', '.join(parameters)})\n{{\n{lines}}}"


def _statements(function: casadi.Function) -> Iterator[str]:
    held: dict[int, str] = {}  # what each of CasADi's registers holds, in C
    results = []  # stored last, so that the compiler need not fear that a store changes an input
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if operation == casadi.OP_CONST:
            constant = function.instruction_constant(k)
            held[writes[0]] = repr(constant) if constant > 0 else f"({constant!r})"
        elif operation == casadi.OP_INPUT:
            held[writes[0]] = f"{function.name_in(reads[0])}[{reads[1]}]"
        elif operation == casadi.OP_OUTPUT:
            results.append(f"{function.name_out(writes[0])}[{writes[1]}] = {held[reads[0]]};")
        elif operation in _OPERATORS:
            yield f"const double t{k} = {_OPERATORS[operation].format(*(held[i] for i in reads))};"
            held[writes[0]] = f"t{k}"
        else:
            raise InputError(
                f"cannot be exported: the step uses CasADi's operation {operation}, which has no C form"
            )
    yield from results
