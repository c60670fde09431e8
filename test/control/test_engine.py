"""Branches, loops and memory mean the same in Python's own terms, in CasADi and in C."""

import math

import casadi
import numpy as np
import pytest

from dmpc_ros import InputError
from dmpc_ros.control.engine import Law, Machine, repeat, shared, when
from dmpc_ros.control.engine.c_code import Translator
from dmpc_ros.control.engine.compiled import Compiled


@shared
def distance(point, centre):
    return casadi.norm_2(point - centre)


def halve(state, floor):
    return {"value": state["value"] / 2, "count": state["count"] + 1}, state["value"] / 2 > floor


def busy(memory, x):
    halved = repeat(6, halve, {"value": casadi.fabs(x[0]), "count": 0}, (casadi.fabs(x[1]) / 8,))
    inner = when(x[2] > 0, lambda pair: pair[::-1], (memory["pair"],), memory["pair"])
    return {"pair": inner, "total": memory["total"] + halved["count"]}, [halved["value"], x[:2]]


def update(memory, given):
    x = given["x"]
    memory, (value, copied) = when(x[0] > x[1], busy, (memory, x), (memory, [-1, 0]))
    nearest = casadi.fmin(distance(x, np.array([1.0, 0, 0])), distance(x, np.array([0, 2.0, 0])))
    chosen = casadi.if_else(casadi.logic_or(x[0] < 0, x[2] < 0), (x[1] > 0) / (1 + (x[0] > 0)), x[2])
    return memory | {"pair": memory["pair"][::-1]}, {"all": [value, copied, nearest, chosen]}


LAW = Law({"pair": [1.0, 2.0], "total": 0, "untouched": 7}, {"x": 3}, update)


@pytest.mark.parametrize("kind", [Machine, Compiled])
def test_a_law_does_what_the_same_python_does(kind):
    machine, pair, total = kind(LAW), [1.0, 2.0], 0
    for x in np.random.default_rng(0).normal(size=(300, 3)).tolist():
        value, copied = -1, [0, 0]
        if x[0] > x[1]:
            value, copied = abs(x[0]), x[:2]
            for _ in range(6):
                value, total = value / 2, total + 1
                if value <= abs(x[1]) / 8:
                    break
            pair = pair[::-1] if x[2] > 0 else pair
        pair = pair[::-1]
        nearest = min(math.dist(x, [1, 0, 0]), math.dist(x, [0, 2, 0]))
        chosen = (x[1] > 0) / (1 + (x[0] > 0)) if x[0] < 0 or x[2] < 0 else x[2]
        machine.input["x"][:] = x
        machine.run()
        assert machine.output["all"] == pytest.approx([value, *copied, nearest, chosen])
        assert machine.state.tolist() == [*pair, total, 7]
    machine.reset()
    assert machine.state.tolist() == [1, 2, 0, 7]


def test_a_shared_function_is_written_once():
    translator = Translator()
    body = translator.body(LAW.function, [f"x[{i}]" for i in range(7)], [f"y[{i}]" for i in range(9)])
    assert translator.subroutines.count("sqrt") == 1 and body.count("routine_0(") == 2 and "sqrt" not in body


def test_the_compiled_machine_names_a_missing_compiler(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(InputError, match="needs a C compiler"):
        Compiled(LAW)


def test_a_cache_that_is_damaged_or_cannot_be_written_only_costs_time(monkeypatch, tmp_path):
    def total_with(cache):
        monkeypatch.setenv("XDG_CACHE_HOME", str(cache))
        machine = Compiled(LAW)
        machine.input["x"][:] = 1, 0, 0
        machine.run()
        return machine.memory["total"][0]

    assert total_with(tmp_path / "good") == 6
    (library,) = (tmp_path / "good").rglob("*.so")
    damaged = tmp_path / "damaged" / library.relative_to(tmp_path / "good")
    damaged.parent.mkdir(parents=True)
    damaged.write_text("not a library")
    assert total_with(tmp_path / "damaged") == 6 and damaged.read_bytes() == library.read_bytes()
    assert total_with(damaged) == 6
