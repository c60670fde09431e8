"""Branches, bounded loops and subroutines inside an SX expression, which is otherwise straight-line.

Each is a call node, so that CasADi skips what is not needed and `c_code` can write it as `if`, `for` or a
function. Values may be SX, numbers, or dicts, lists and tuples of them. A function that is passed here
may use its arguments and constants, but no symbol from outside.
"""

from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any

import casadi
import numpy as np

from dmpc_ros.control.in_place import dense_function

_OPAQUE = {"never_inline": True}
_NUMBERS = (casadi.SX, casadi.DM, np.ndarray, np.number, int, float)


def when(condition: Any, function: Callable[..., Any], arguments: tuple, otherwise: Any) -> Any:
    """Return `function(*arguments)` if `condition` holds, and else `otherwise`, without evaluating it.

    The result has the structure of `otherwise`, whose entries stand for any that a returned dict omits.
    """
    condition = casadi.SX(condition)
    if condition.is_constant():
        return _aligned(function(*arguments) if float(condition) else otherwise, otherwise)
    scope = _Scope()
    inner, default = scope.enter(arguments), scope.enter(otherwise)
    result = _aligned(function(*inner), default)
    taken, skipped = _scalars(result), _scalars(_aligned(default, result))
    results = _scalars(_aligned(otherwise, result))
    changed = [i for i, pair in enumerate(zip(taken, skipped)) if not casadi.is_equal(*pair)]
    if changed:
        sides = [_column([side[i] for i in changed]) for side in (taken, skipped)]
        symbols, values = scope.used(casadi.vertcat(*sides))
        branches = [dense_function(name, [symbols], [side]) for name, side in zip(("then", "skip"), sides)]
        switch = casadi.Function.if_else("switch", *branches)
        given = switch.mx_in()
        node = casadi.Function("when", given, switch.call(given), _OPAQUE)
        for i, value in zip(changed, node(condition != 0, values).elements()):
            results[i] = value
    return _filled(result, iter(results))


def repeat(most: int, function: Callable[..., Any], state: Any, arguments: tuple = ()) -> Any:
    """Run `state, go_on = function(state, *arguments)` until `go_on` is false, at most `most` times."""
    state, scope = _mapped(casadi.SX, state), _Scope()
    first = _column(_scalars(state))
    current = casadi.SX.sym("state", first.numel())
    inner = _filled(state, iter(current.elements()))
    following, go_on = function(inner, *scope.enter(arguments))
    results = [_column(_scalars(_aligned(following, inner))), casadi.SX(go_on) != 0]
    symbols, values = scope.used(casadi.vertcat(*results))
    body = dense_function("body", [current, symbols], results)

    given = body.mx_in()
    last, again = body(*given)
    rest, stop = casadi.Function("rest", given, [last]), casadi.Function("stop", given, given[:1])
    for _ in range(most - 1):
        switch = casadi.Function.if_else("switch", rest, stop)
        rest = casadi.Function("rest", given, [switch(again, last, given[1])])
    node = casadi.Function(f"repeat_{most}", given, [rest(*given)], _OPAQUE)
    return _filled(state, iter(node(first, values).elements()))


def shared(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make `function` one C function, however often it is called. Numbers are passed to it, as SX."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        values = _column(_scalars(arguments))
        symbols = casadi.SX.sym("argument", values.numel())
        result = function(*_filled(arguments, iter(symbols.elements())))
        used = _dependencies(column := _column(_scalars(result)), symbols.elements())
        options = _OPAQUE | {"cse": True}
        node = casadi.Function("shared", [symbols[used]], [column], options)
        return _filled(result, iter(node(values[used]).elements()))

    return call


def parts(node: casadi.Function) -> tuple[str, int, dict[str, casadi.Function]]:
    """Return a call node's kind, a loop's count, and the functions directly under its wrapping, by name."""
    kind, _, most = node.name().partition("_")
    depth = {"when": 1, "repeat": 1}.get(kind, 0)
    return kind, int(most or 0), {inner.name(): inner for inner in node.find_functions(depth)}


class _Scope:
    """Stands a fresh symbol for each expression that goes into a branch or a loop."""

    def __init__(self) -> None:
        self._pairs: dict[int, tuple[casadi.SX, casadi.SX]] = {}

    def enter(self, tree: Any) -> Any:
        def leaf(value: Any) -> Any:
            if not isinstance(value, casadi.SX):
                return value
            return _filled(value, map(self._symbol, _scalars(value)))

        return _mapped(leaf, tree)

    def _symbol(self, value: casadi.SX) -> casadi.SX:
        if value.is_constant():
            return value
        return self._pairs.setdefault(value.element_hash(), (casadi.SX.sym("outer"), value))[0]

    def used(self, expression: casadi.SX) -> tuple[casadi.SX, casadi.SX]:
        """Return the symbols that `expression` needs, and what they stand for."""
        pairs = list(self._pairs.values())
        used = _dependencies(expression, [symbol for symbol, _ in pairs])
        return _column([pairs[i][0] for i in used]), _column([pairs[i][1] for i in used])


def _dependencies(expression: casadi.SX, symbols: list[casadi.SX]) -> list[int]:
    found = {symbol.element_hash() for symbol in casadi.symvar(expression)}
    return [i for i, symbol in enumerate(symbols) if symbol.element_hash() in found]


def _column(scalars: list[casadi.SX]) -> casadi.SX:
    return casadi.vertcat(casadi.SX(0, 1), *scalars)


def _mapped(function: Callable[[Any], Any], tree: Any) -> Any:
    """Apply `function` to each number or matrix in `tree`."""
    if isinstance(tree, dict):
        return {key: _mapped(function, value) for key, value in tree.items()}
    if isinstance(tree, list | tuple):
        return _like(tree, [_mapped(function, value) for value in tree])
    return function(tree) if isinstance(tree, _NUMBERS) else tree


def _like(sequence: Any, items: list[Any]) -> Any:
    return sequence._make(items) if hasattr(sequence, "_make") else type(sequence)(items)


def _scalars(tree: Any) -> list[casadi.SX]:
    found: list[casadi.SX] = []
    _mapped(lambda leaf: found.extend(casadi.densify(casadi.SX(leaf)).elements()), tree)
    return found


def _filled(tree: Any, scalars: Iterator[casadi.SX]) -> Any:
    """Return the structure of `tree` with other entries."""

    def leaf(old: Any) -> casadi.SX:
        rows, columns = casadi.SX(old).shape
        return casadi.reshape(_column([next(scalars) for _ in range(rows * columns)]), rows, columns)

    return _mapped(leaf, tree)


def _aligned(tree: Any, model: Any) -> Any:
    """Return `tree` as SX in the structure of `model`. A single number stands for a matrix full of it."""
    if isinstance(model, dict):
        if extra := tree.keys() - model.keys():
            raise ValueError(f"one side of a branch lacks {sorted(extra)}")
        return {key: _aligned(tree.get(key, value), value) for key, value in model.items()}
    if isinstance(model, list | tuple) and isinstance(tree, list | tuple):
        return _like(model, [_aligned(*pair) for pair in zip(tree, model, strict=True)])
    if model is None:
        return None
    value, other = (casadi.vertcat(*x) if isinstance(x, list | tuple) else x for x in (tree, model))
    value, other = casadi.SX(value), casadi.SX(other)
    if value.shape != other.shape and 1 not in (value.numel(), other.numel()):
        raise ValueError(f"the sides of a branch have the shapes {value.shape} and {other.shape}")
    return casadi.repmat(value, *other.shape) if value.numel() == 1 else value
