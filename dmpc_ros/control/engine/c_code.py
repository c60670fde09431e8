"""CasADi's SX functions as C99.

CasADi's own generator adds a calling convention and a work array, calls libm for each minimum and maximum,
and copies every value into and out of a branch. Here all values are local scalars.
"""

import math
import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count

import casadi

from dmpc_ros.control.engine.flow import parts
from dmpc_ros.errors import InputError

_LIBM = ("sqrt", "fabs", "floor", "ceil", "sin", "cos", "tan", "asin", "acos", "atan", "exp", "log", "tanh")
_ARITHMETIC = {
    casadi.OP_ADD: "{0} + {1}",
    casadi.OP_SUB: "{0} - {1}",
    casadi.OP_MUL: "{0} * {1}",
    casadi.OP_DIV: "{0} / {1}",
    casadi.OP_NEG: "-{0}",
    casadi.OP_INV: "1.0 / {0}",
    casadi.OP_TWICE: "2.0 * {0}",
    casadi.OP_SQ: "{0} * {0}",
    casadi.OP_FMIN: "DMPC_MIN({0}, {1})",
    casadi.OP_FMAX: "DMPC_MAX({0}, {1})",
    casadi.OP_SIGN: "{0} < 0 ? -1.0 : {0} > 0 ? 1.0 : {0}",
    casadi.OP_CONSTPOW: "pow({0}, {1})",
    **{getattr(casadi, f"OP_{name.upper()}"): name + "({0})" for name in _LIBM},
    **{getattr(casadi, f"OP_{n.upper()}"): n + "({0}, {1})" for n in ("atan2", "copysign", "fmod", "pow")},
}
_COMPARISONS = {
    casadi.OP_LT: "{0} < {1}",
    casadi.OP_LE: "{0} <= {1}",
    casadi.OP_EQ: "{0} == {1}",
    casadi.OP_NE: "{0} != {1}",
}
_LOGIC = {casadi.OP_NOT: "!{0}", casadi.OP_AND: "{0} & {1}", casadi.OP_OR: "{0} | {1}"}  # with no jumps
_CHOICE, _RESULT = -1, -2  # operations of our own: `if_else`, and one result of a call

PRELUDE = """\
#include <math.h>

#if defined(__ARM_FP) && (__ARM_FP & 8) && (__ARM_ARCH >= 8 || __ARM_ARCH_PROFILE == 'M')
/* Here each is one instruction. */
#define DMPC_MIN(a, b) fmin(a, b)
#define DMPC_MAX(a, b) fmax(a, b)
#else
#define DMPC_MIN(a, b) ((a) < (b) ? (a) : (b))
#define DMPC_MAX(a, b) ((a) > (b) ? (a) : (b))
#endif
"""


@dataclass(eq=False)
class _Node:
    """One operation. `text` is its value in C, once that is known."""

    operation: int
    operands: list["_Node"] = field(default_factory=list)
    text: str = ""
    is_int: bool = False
    function: casadi.Function | None = None
    results: dict[int, "_Node"] = field(default_factory=dict)

    @property
    def number(self) -> str:
        return f"(double){self.text}" if self.is_int else self.text

    @property
    def truth(self) -> str:
        """As 0 or 1."""
        return self.text if self.operation in _COMPARISONS | _LOGIC else f"({self.text} != 0)"

    @property
    def whole(self) -> str:
        """As an int, if it is surely one; else empty."""
        small = re.fullmatch(r"(\d{1,4})\.0", self.text)
        return self.text if self.is_int else small[1] if small else ""


class Translator:
    """Writes the bodies of one file's functions, and collects the `subroutines` that must precede them."""

    def __init__(self) -> None:
        self._subroutines: dict[str, str] = {}
        self._serial = count()
        self._integers: Container[str] = ()

    @property
    def subroutines(self) -> str:
        return "".join(
            f"static void {name}(const double *in, double *out)\n{{\n    (void)in;\n{body}\n}}\n\n"
            for body, name in self._subroutines.items()
        )

    def body(
        self,
        function: casadi.Function,
        reads: Sequence[str],
        writes: Sequence[str],
        integers: Container[str] = (),
    ) -> str:
        """Return statements that take the flat inputs from `reads`, and store the outputs in `writes`.

        A place may be in both. An output whose place is empty is not computed. Places are doubles, unless
        they are among `integers`.
        """
        outer, self._serial, self._integers = (self._serial, self._integers), count(), integers
        lines = _indented(
            self._block(
                function, [_Node(casadi.OP_INPUT, [], text, text in integers) for text in reads], writes
            )
        )
        self._serial, self._integers = outer
        return "\n".join(lines)

    def _block(self, function: casadi.Function, given: list[_Node], writes: Sequence[str]) -> list[str]:
        nodes, outputs = _graph(function, given)
        stores = [(place, node) for place, node in zip(writes, outputs, strict=True) if place]
        stores = [(place, node) for place, node in stores if node.text != place]
        overwritten = {place for place, _ in stores}
        for i, (place, node) in enumerate(stores):
            if node.text in overwritten:
                nodes.append(copy := _Node(casadi.OP_ASSIGN, [node]))
                stores[i] = place, copy
        needed = {node for _, node in stores}
        for node in reversed(nodes):
            if node in needed:
                needed.update(node.operands)
        nodes = [node for node in nodes if node in needed]

        # A value is stored as soon as it is known and its place has been read: the stack stays small.
        known = {node: i for i, node in enumerate(nodes)}
        last_read = {used.text: i for i, node in enumerate(nodes) for used in node.operands}
        due: dict[int, list[tuple[str, _Node]]] = {}
        for place, node in stores:
            due.setdefault(max(known.get(node, -1), last_read.get(place, -1)), []).append((place, node))
        lines = [self._store(*store) for store in due.get(-1, ())]
        for i, node in enumerate(nodes):
            if node.function is not None:
                free = {x: p for p, x in stores if last_read.get(p, -1) <= i}
                lines += self._call(node, node.function, needed, free)
            elif node.operation != _RESULT:
                lines.append(self._definition(node))
            lines += [self._store(*store) for store in due.get(i, ())]
        return lines

    def _store(self, place: str, node: _Node) -> str:
        if node.text == place:
            return ""
        return f"{place} = (int){node.text};" if place in self._integers else f"{place} = {node.number};"

    def _definition(self, node: _Node) -> str:
        operation, operands = node.operation, node.operands
        numbers, wholes = [x.number for x in operands], [x.whole for x in operands]
        if operation in _ARITHMETIC:
            value = _ARITHMETIC[operation].format(*numbers)
        elif operation in _COMPARISONS:
            value, node.is_int = _COMPARISONS[operation].format(*wholes if all(wholes) else numbers), True
        elif operation in _LOGIC:
            value, node.is_int = _LOGIC[operation].format(*(operand.truth for operand in operands)), True
        elif operation in (_CHOICE, casadi.OP_IF_ELSE_ZERO):
            node.is_int = all(wholes[1:])
            value = "{} ? {} : {}".format(operands[0].truth, *(wholes if node.is_int else numbers)[1:], 0)
        elif operation == casadi.OP_ASSIGN:
            value = numbers[0]
        else:
            raise InputError(f"cannot be written in C: the law uses CasADi's operation {operation}")
        node.text = f"t{next(self._serial)}"
        return f"const {'int' if node.is_int else 'double'} {node.text} = {value};"

    def _call(
        self, node: _Node, function: casadi.Function, needed: set[_Node], free: dict[_Node, str]
    ) -> Iterator[str]:
        """A branch writes a result straight to its place, if that is among the `free`: those read no more."""
        (kind, most, inner), name, size = parts(function), f"r{next(self._serial)}", function.nnz_out()
        if kind == "shared":
            places = [f"{name}[{i}]" for i in range(size)]
            reads, writes = [f"in[{i}]" for i in range(function.nnz_in())], [f"out[{i}]" for i in range(size)]
            body = self.body(function, reads, writes)
            routine = self._subroutines.setdefault(body, f"routine_{len(self._subroutines)}")
            values = ", ".join(operand.number for operand in node.operands) or "0.0"
            yield f"double {name}[{size}];"
            yield f"{{ const double given[] = {{{values}}}; {routine}(given, {name}); }}"
        elif kind == "when":
            places = [""] * size
            for i, result in node.results.items():
                places[i] = free.get(result, f"{name}_{i}" * (result in needed))
            condition = node.operands[0]
            given = [_Node(casadi.OP_INPUT, [], x.text, x.is_int) for x in node.operands[1:]]
            yield " ".join(f"double {place};" for place in places if place.startswith(f"{name}_"))
            yield f"if ({condition.truth}) {{"
            yield from _indented(self._block(inner["then"], given, places))
            yield "} else {"
            yield from _indented(self._block(inner["skip"], given, places))
            yield "}"
        elif kind == "repeat":
            places = [f"{name}_{i}" for i in range(size)]
            state = [_Node(casadi.OP_INPUT, text=place) for place in places]
            starts = [f"{place} = {start.number}" for place, start in zip(places, node.operands)]
            yield f"double {', '.join(starts)}, {name}_again = 1.0;"
            yield f"for (int {name} = 0; {name} < {most} && {name}_again != 0; ++{name}) {{"
            yield from _indented(
                self._block(inner["body"], state + node.operands[size:], [*places, f"{name}_again"])
            )
            yield "}"
            yield " ".join(f"(void){place};" for place in places)
        else:
            raise InputError(f"cannot be written in C: the law calls {function.name()}")
        if kind != "shared":  # what only an unused result needs
            yield " ".join(f"(void){x.text};" for x in node.operands if x.operation != casadi.OP_CONST)
        for i, result in node.results.items():
            result.text, result.is_int = places[i], places[i] in self._integers


def _graph(function: casadi.Function, given: list[_Node]) -> tuple[list[_Node], list[_Node]]:
    """Return the operations in order, and the flat outputs."""
    input_starts, output_starts = (
        [sum(map(size, range(i))) for i in range(number)]
        for size, number in ((function.nnz_in, function.n_in()), (function.nnz_out, function.n_out()))
    )
    nodes: list[_Node] = []
    outputs: dict[int, _Node] = {}
    held: dict[int, _Node] = {}  # by CasADi's register
    expressions = function.instructions_sx()
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if operation == casadi.OP_CONST:
            held[writes[0]] = _Node(operation, text=literal(function.instruction_constant(k)))
        elif operation == casadi.OP_INPUT:
            held[writes[0]] = given[input_starts[reads[0]] + reads[1]]
        elif operation == casadi.OP_OUTPUT:
            outputs[output_starts[writes[0]] + writes[1]] = held[reads[0]]
        elif operation == casadi.OP_CALL:
            call = _Node(operation, [held[i] for i in reads], function=expressions[k].which_function())
            call.results = {i: _Node(_RESULT, [call]) for i, register in enumerate(writes) if register >= 0}
            nodes += [call, *call.results.values()]
            held |= {writes[i]: result for i, result in call.results.items()}
        else:
            held[writes[0]] = _simplified(_Node(operation, [held[i] for i in reads]))
            nodes.append(held[writes[0]])
    return nodes, [outputs[i] for i in range(len(outputs))]


def _simplified(node: _Node) -> _Node:
    """Recognise `if_else`, which CasADi writes as (c ? a : 0) + (!c ? b : 0)."""
    if node.operation == casadi.OP_ADD and all(x.operation == casadi.OP_IF_ELSE_ZERO for x in node.operands):
        for first, second in (node.operands, node.operands[::-1]):
            (condition, value), (opposite, other) = first.operands, second.operands
            if opposite.operation == casadi.OP_NOT and opposite.operands[0] is condition:
                return _Node(_CHOICE, [condition, value, other])
    return node


def literal(value: float) -> str:
    """Return a double in C, exactly."""
    text = "NAN" if math.isnan(value) else repr(float(value)).replace("inf", "HUGE_VAL")
    return f"({text})" if text.startswith("-") else text


def _indented(lines: Sequence[str]) -> list[str]:
    return [f"    {line}" for line in lines if line]
