"""Polynomials with exact rational coefficients, from CasADi expressions and from text."""

import ast
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from flint import fmpq, fmpq_mpoly_ctx

from dmpc_ros.errors import InputError
from dmpc_ros.polynomial import Polynomial

Exact = Any  # a flint.fmpq_mpoly
MAX_DEGREE = 8
MAX_TERMS = 3003  # every monomial of degree 8 in six variables
_MAX_WORK = 1_000_000  # products and sums of terms, for one text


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


def _whole_power(base: Exact, exponent: Exact) -> int:
    value = sum(exponent.coeffs(), fmpq(0))
    if not exponent.is_constant() or value.q != 1 or value < 0:
        raise InputError("is not a polynomial: a power must be a whole number, 0 or more")
    _require_degree(max(base.total_degree(), 1) * int(value))
    return int(value)


def _power(base: Exact, exponent: Exact) -> Exact:
    return base ** _whole_power(base, exponent)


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


class _Sized(NamedTuple):
    """A polynomial with bounds on its coefficients, which tell the cost of a step before it is taken."""

    polynomial: Exact
    denominator: int = 1  # a common one
    total: float = 1.0  # of their sizes


class _TextReader:
    """Multiplies out a syntax tree, within a budget of work."""

    def __init__(self, variables: Mapping[str, Exact]) -> None:
        self._context = next(iter(variables.values())).context()
        self._names = {
            "deg": self._constant(rational(math.pi / 180)),
            "pi": self._constant(rational(math.pi)),
        }
        self._names |= {name: _Sized(variable) for name, variable in variables.items()}
        self._work = 0

    def read(self, node: ast.expr) -> _Sized:
        match node:
            case ast.Constant(value=int() | float() as value) if math.isfinite(value):
                return self._constant(fmpq(value) if isinstance(value, int) else rational(value))
            case ast.Name(id=name) if name in self._names:
                return self._names[name]
            case ast.Name(id=name):
                raise InputError(f"uses the unknown name {name!r}; known: {', '.join(self._names)}")
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as op):
                return self._sum(self._constant(fmpq(0)), self.read(node.operand), isinstance(op, ast.UAdd))
            case ast.BinOp(op=ast.Add() | ast.Sub() as op):
                return self._sum(self.read(node.left), self.read(node.right), isinstance(op, ast.Add))
            case ast.BinOp(op=ast.Mult()):
                return self._product(self.read(node.left), self.read(node.right))
            case ast.BinOp(op=ast.Div()):
                inverse = _divide(self._context.constant(1), self.read(node.right).polynomial)
                return self._product(self.read(node.left), self._constant(inverse.coeffs()[0]))
            case ast.BinOp(op=ast.Pow()):
                base = self.read(node.left)
                power = _whole_power(base.polynomial, self.read(node.right).polynomial)
                return reduce(self._product, [base] * power, self._constant(fmpq(1)))
        raise InputError("is not a polynomial: use numbers (with a decimal point), names, + - * / ^ and ( )")

    def _constant(self, value: fmpq) -> _Sized:
        return _Sized(self._context.constant(value), int(value.q), abs(int(value.p) / int(value.q)))

    def _sum(self, a: _Sized, b: _Sized, plus: bool) -> _Sized:
        sizes = math.lcm(a.denominator, b.denominator), a.total + b.total
        terms = len(a.polynomial) + len(b.polynomial)
        return self._step(operator.add if plus else operator.sub, a, b, terms, *sizes)

    def _product(self, a: _Sized, b: _Sized) -> _Sized:
        sizes = a.denominator * b.denominator, a.total * b.total
        return self._step(_multiply, a, b, len(a.polynomial) * len(b.polynomial), *sizes)

    def _step(
        self, operation: Any, a: _Sized, b: _Sized, terms: int, denominator: int, total: float
    ) -> _Sized:
        if denominator.bit_length() > 4096 or not total < 1e300:
            raise InputError("holds a number far outside the range of floating point")
        self._work += terms * (1 + (denominator.bit_length() + int(total).bit_length()) // 128)
        if self._work > _MAX_WORK or len(result := operation(a.polynomial, b.polynomial)) > MAX_TERMS:
            raise InputError(f"is too large to multiply out; the limit is {MAX_TERMS} terms")
        return _Sized(result, denominator, total)


def from_text(text: str, variables: Mapping[str, Exact], inequality: bool = False) -> Exact:
    """Read `2*x^2 - y/3`, or an inequality such as `x^2 <= y`, which gives x^2 - y. Nothing is executed."""
    read = _TextReader(variables).read
    try:
        tree = ast.parse(text.strip().replace("^", "**"), mode="eval").body
        if not inequality:
            return read(tree).polynomial
        match tree:
            case ast.Compare(ops=[ast.LtE() | ast.GtE() as op], comparators=[right]):
                difference = read(tree.left).polynomial - read(right).polynomial
                return difference if isinstance(op, ast.LtE) else -difference
    except InputError:
        raise
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise InputError("cannot be read as a polynomial; write it like 2*a^2 - b/3") from None
    raise InputError("must be like a <= b or a <= b <= c, with a decimal point rather than a comma")


def to_text(polynomial: Exact, names: Sequence[str]) -> str:
    """Return text that `from_text` reads back exactly."""
    terms = []
    for exponents, coefficient in polynomial.terms():
        number = repr(float(coefficient)) if rational(float(coefficient)) == coefficient else str(coefficient)
        powers = [name if e == 1 else f"{name}^{e}" for name, e in zip(names, exponents, strict=True) if e]
        terms.append("*".join([number, *powers]))
    return " + ".join(terms).replace("+ -", "- ") or "0"
