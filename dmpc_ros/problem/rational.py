"""Polynomials with exact rational coefficients, from CasADi expressions and from text."""

import ast
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
from flint import fmpq, fmpq_mpoly_ctx

from dmpc_ros.errors import InputError
from dmpc_ros.polynomial import Polynomial

Exact = Any  # a flint.fmpq_mpoly
MAX_DEGREE = 8


def rational(number: float) -> fmpq:
    """Return a float's exact value."""
    return fmpq(*float(number).as_integer_ratio())


def ring(count: int) -> Any:
    return fmpq_mpoly_ctx.get(("v", count), "lex")


def rounded(polynomial: Exact, n: int) -> Polynomial:
    """Return the floating-point form of a polynomial in the first n variables of its ring."""
    exponents = np.array([[int(e) for e in m[:n]] for m in polynomial.monoms()]).reshape(-1, n)
    return Polynomial(exponents, [float(c) for c in polynomial.coeffs()])


def _require_degree(degree: int) -> None:
    if degree > MAX_DEGREE:
        raise InputError(f"has degree {degree}, above the limit of {MAX_DEGREE}")


def _multiply(a: Exact, b: Exact) -> Exact:
    _require_degree(a.total_degree() + b.total_degree())
    return a * b


def _divide(a: Exact, b: Exact) -> Exact:
    if not b.is_constant() or b.is_zero():
        raise InputError("is not a polynomial: it divides by a variable or by zero")
    return a / b.coeffs()[0]


def _power(base: Exact, exponent: Exact) -> Exact:
    value = sum(exponent.coeffs(), fmpq(0))
    if not exponent.is_constant() or value.q != 1 or value < 0:
        raise InputError("is not a polynomial: a power must be a whole number, 0 or more")
    _require_degree(max(base.total_degree(), 1) * int(value))
    if any(c.height_bits() > 1 << 14 for c in base.coeffs()):
        raise InputError("holds a number far outside the range of floating point")
    return base ** int(value)


_CASADI_OPERATIONS: dict[int, Callable[..., Exact]] = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_NEG: operator.neg,
    ca.OP_MUL: _multiply,
    ca.OP_DIV: _divide,
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_SQ: lambda a: _multiply(a, a),
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_INV: lambda a: _divide(a.context().constant(1), a),
}
_TEXT_OPERATIONS: dict[type, Callable[..., Exact]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: _multiply,
    ast.Div: _divide,
    ast.Pow: _power,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.LtE: operator.sub,
    ast.GtE: lambda a, b: b - a,
}


def from_casadi(function: ca.Function, arguments: Sequence[Exact]) -> list[Exact]:
    """Run an SX function of one vector, instruction by instruction, on exact polynomials."""
    context = arguments[0].context()
    rows = function.sparsity_out(0).row()
    results = [context.constant(0)] * function.size1_out(0)
    work: dict[int, Exact] = {}
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        inputs, outputs = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_INPUT:
            work[outputs[0]] = arguments[inputs[1]]
        elif code == ca.OP_OUTPUT:
            results[rows[outputs[1]]] = work[inputs[0]]
        elif code == ca.OP_CONST and math.isfinite(function.instruction_constant(k)):
            work[outputs[0]] = context.constant(rational(function.instruction_constant(k)))
        elif code in _CASADI_OPERATIONS:
            work[outputs[0]] = _CASADI_OPERATIONS[code](*(work[i] for i in inputs))
        else:
            raise InputError("is not a polynomial: use only finite numbers, +, -, * and whole powers")
    return results


def from_text(text: str, variables: Mapping[str, Exact], inequality: bool = False) -> Exact:
    """Read `2*x^2 - y/3`, or an inequality such as `x^2 <= y`, which gives x^2 - y. Nothing is executed."""
    context = next(iter(variables.values())).context()
    names = {"deg": context.constant(rational(math.pi / 180)), **variables}

    def read(node: ast.expr) -> Exact:
        match node:
            case ast.Constant(value=int() | float() as value) if math.isfinite(value):
                return context.constant(value if isinstance(value, int) else rational(value))
            case ast.Name(id=name) if name in names:
                return names[name]
            case ast.Name(id=name):
                raise InputError(f"uses the unknown name {name!r}; known: {', '.join(names)}")
            case ast.UnaryOp(op=op) if type(op) in _TEXT_OPERATIONS:
                return _TEXT_OPERATIONS[type(op)](read(node.operand))
            case ast.BinOp(op=op) if type(op) in _TEXT_OPERATIONS:
                return _TEXT_OPERATIONS[type(op)](read(node.left), read(node.right))
        raise InputError("is not a polynomial: use numbers (with a decimal point), names, + - * / ^ and ( )")

    try:
        tree = ast.parse(text.strip().replace("^", "**"), mode="eval").body
        if not inequality:
            return read(tree)
        match tree:
            case ast.Compare(ops=[ast.LtE() | ast.GtE() as op], comparators=[right]):
                return _TEXT_OPERATIONS[type(op)](read(tree.left), read(right))
    except InputError:
        raise
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise InputError("cannot be read as a polynomial; write it like 2*a^2 - b/3") from None
    raise InputError("must hold exactly one <= or >=, and a decimal point rather than a comma")


def to_text(polynomial: Exact, names: Sequence[str]) -> str:
    """Return text that `from_text` reads back exactly."""
    terms = []
    for exponents, coefficient in polynomial.terms():
        number = repr(float(coefficient)) if rational(float(coefficient)) == coefficient else str(coefficient)
        powers = [name if e == 1 else f"{name}^{e}" for name, e in zip(names, exponents, strict=True) if e]
        terms.append("*".join([number, *powers]))
    return " + ".join(terms).replace("+ -", "- ") or "0"
