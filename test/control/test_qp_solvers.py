"""The solvers against the optimality conditions and against each other, on QPs made to be awkward."""

from functools import cache, cached_property
from itertools import combinations

import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, nnls

from dmpc_ros.control.engine import Law, Machine
from dmpc_ros.control.step import exact
from dmpc_ros.control.step.osqp_solver import Osqp
from dmpc_ros.control.step.qp import QP, Row

FAILED, INACTIVE, ACTIVE = 0, 1, 2
FULL = np.array([[3.0, 1.0, -0.5], [1.0, 2.0, 0.4], [-0.5, 0.4, 1.0]])
quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)


def box(weights, limits, fraction=1.0):
    limits = np.array(limits)
    return QP(weights, np.vstack([np.diag(1 / limits), -np.diag(1 / limits)]), limits, True, fraction)


def pyramid(weights):
    """Four wheels give a rhombic dodecahedron, at six of whose vertices four faces meet."""
    wheels = 0.01 * np.array([[1, 0, 0.7], [0, 1, 0.7], [-1, 0, 0.7], [0, -1, 0.7]])
    normals = np.array([np.cross(a, b) for a, b in combinations(wheels, 2)])
    faces = normals / np.abs(normals @ wheels.T).sum(axis=1, keepdims=True)
    return QP(weights, np.vstack([faces, -faces]), np.abs(wheels).sum(axis=0), False)


def many_faces(weights):
    faces = np.random.default_rng(0).normal(size=(17, 3))
    faces = 100 * np.vstack([np.eye(3), faces / np.linalg.norm(faces, axis=1, keepdims=True)])
    return QP(weights, np.vstack([faces, -faces]), np.full(3, 0.01), False)


FORMS = {
    "forty faces": lambda scale: many_faces(scale * FULL),
    "box": lambda scale: box(scale * np.eye(3), [0.012] * 3),
    "uneven box": lambda scale: box(scale * np.diag([1.0, 30.0, 0.2]), [0.3, 0.02, 1.1], fraction=0.9),
    "one input": lambda scale: box(scale * np.eye(1), [1e-4]),
    "full weights": lambda scale: box(scale * FULL, [0.012, 0.02, 0.005]),
    "pyramid": lambda scale: pyramid(scale * np.eye(3)),
    "pyramid, full weights": lambda scale: pyramid(scale * FULL),
    "triangle": lambda scale: QP(
        scale * FULL[:2, :2], np.array([[-1.0, 0], [0, -1], [1, 1], [1, 1]]), np.array([2.0, 2.0]), False
    ),
}
every_form = pytest.mark.parametrize("form", FORMS)


class Bench:
    """Each solver as a machine of its own, for `count` rows. Several rows have two sides each."""

    def __init__(self, qp, count=1):
        self.qp, self.count = qp, count

    @cached_property
    def exact(self):
        return self._machine({}, lambda _, *data: (exact.solve(self.qp, *data, casadi.SX(0)), {}))

    @cached_property
    def search(self):
        return self._machine({}, lambda _, *data: (exact.search(self.qp, *data, casadi.SX(0)), {}))

    @cached_property
    def osqp(self):
        osqp = Osqp(self.qp, self._rows(casadi.SX.sym("rows", self.count * (self.qp.size + 2))))
        machine = self._machine(osqp.memory, lambda *data: osqp.solve(*data, casadi.SX(0)))
        osqp.guard(machine)
        return machine

    def _rows(self, flat):
        rows = casadi.vertsplit(flat, self.qp.size + 2)
        return [Row(row[:-2], row[-2], row[-1] if self.count > 1 else None) for row in rows]

    def _machine(self, memory, solve):
        def update(memory, given):
            answer, changed = solve(memory, given["centre"], self._rows(given["rows"]))
            return changed, {"torque": answer.torque, "outcome": answer.solved * (1 + answer.active)}

        return Machine(Law(memory, {"centre": self.qp.size, "rows": self.count * (self.qp.size + 2)}, update))

    def solve(self, solver, centre, row, bound, lower=0.0):
        solver.inputs[:] = [*centre, *np.column_stack([np.atleast_2d(row), bound, lower]).ravel()]
        solver.run()
        return solver.output["torque"].copy(), solver.output["outcome"][0]

    def lowest(self, row):
        """The least row . u over the input set."""
        qp, size = self.qp, np.abs(row * self.qp.limits).sum() or 1.0
        ones = np.full(len(qp.matrix), qp.fraction)
        return size * linprog(row * qp.limits / size, qp.matrix * qp.limits, ones, bounds=(None, None)).fun

    def assert_optimal(self, u, centre, row, bound):
        """Feasible, with the cost's descent direction in the cone of the binding rows' normals."""
        qp, row = self.qp, np.atleast_2d(row)
        reach = np.abs(row) @ qp.limits + ~row.any(axis=1)
        assert np.all(qp.matrix @ u <= 1) and np.all(np.abs(u) <= qp.limits)
        rows = np.vstack([qp.matrix, row / reach[:, None]])
        slack = np.append(np.full(len(qp.matrix), qp.fraction), bound / reach) - rows @ u
        assert slack.min() >= -1e-12
        hessian = qp.weights * np.outer(qp.limits, qp.limits)
        descent = hessian / hessian.max() @ ((centre - u) / qp.limits)
        normals = np.vstack([rows[slack < 1e-9] * qp.limits, np.zeros(qp.size)])
        assert nnls(normals.T, descent)[1] <= 1e-9 + 1e-12 * np.linalg.norm(descent)


@cache
def bench_of(form, scale=1.0, count=1):
    return Bench(FORMS[form](scale), count)


@st.composite
def cases(draw, bench, decades):
    """Feasible data. Round entries give zero rows, ties, and rows parallel to a face."""
    entry = st.one_of(st.sampled_from([0.0, 1.0, -1.0]), st.integers(-1000, 1000).map(lambda k: k / 997))
    vector = st.lists(entry, min_size=bench.qp.size, max_size=bench.qp.size).map(np.array)
    centre = draw(vector) * bench.qp.limits * 10.0 ** draw(st.integers(-3, decades))
    row = draw(vector) / bench.qp.limits * 10.0 ** draw(st.integers(-30, 30))
    room = draw(st.sampled_from([0.0, 1e-12, 1e-7, 1e-3, 0.1, 0.5, 1.0, 1.5, 1e6]))
    return centre, row, bench.lowest(row) * (1 - room)


@every_form
@quick
@given(st.data())
def test_exact_solvers_meet_the_optimality_conditions_at_any_scale(form, data):
    bench = bench_of(form, data.draw(st.sampled_from([1e-9, 1.0, 1e9])))
    case = data.draw(cases(bench, decades=9))
    for solver in (bench.exact, bench.search):
        u, outcome = bench.solve(solver, *case)
        assert outcome != FAILED
        bench.assert_optimal(u, *case)


@every_form
@quick
@given(st.data())
def test_an_answer_of_osqp_that_passes_the_check_is_the_exact_one(form, data):
    bench = bench_of(form, data.draw(st.sampled_from([1e-9, 1.0, 1e9])))
    centre, row, bound = case = data.draw(cases(bench, decades=6))
    best, _ = bench.solve(bench.exact, *case)
    assert bench.solve(bench.search, *case)[0] / bench.qp.limits == pytest.approx(
        best / bench.qp.limits, abs=1e-7
    )
    u, outcome = bench.solve(bench.osqp, *case)
    if outcome != FAILED:
        assert np.all(bench.qp.matrix @ u <= 1)
        assert row @ u <= bound + 1e-12 * np.abs(row) @ bench.qp.limits
        # OSQP's row is tighter by a little, which an entry 1,000 times smaller than the others magnifies.
        assert u / bench.qp.limits == pytest.approx(best / bench.qp.limits, abs=1e-4)


@pytest.mark.parametrize("form", [form for form in FORMS if form != "one input"])
@pytest.mark.parametrize("speck", [0.0, 5e-324, -1e-310, 1e-200])
def test_an_entry_of_the_row_that_has_decayed_to_nothing_is_harmless(form, speck):
    """Undisturbed, one axis can decay through the subnormal numbers while another is at the edge."""
    bench = bench_of(form)
    row = 1 / bench.qp.limits
    row[0] = speck
    for centre in np.outer([0, 0.9, 1, 1e6, -1e6], bench.qp.limits):
        case = centre, row, bench.lowest(row) / 2
        u, outcome = bench.solve(bench.exact, *case)
        assert outcome != FAILED
        bench.assert_optimal(u, *case)


@every_form
def test_osqp_solves_ordinary_problems_by_itself(form):
    bench, rng = bench_of(form), np.random.default_rng(1)
    outcomes = []
    for _ in range(200):
        centre, row = 2 * rng.normal(size=bench.qp.size) * bench.qp.limits, rng.normal(size=bench.qp.size)
        row /= bench.qp.limits
        outcomes.append(
            bench.solve(bench.osqp, centre, row, rng.uniform(-0.3, 0.3) * np.abs(row) @ bench.qp.limits)[1]
        )
    assert outcomes.count(FAILED) <= 10 and min(outcomes.count(ACTIVE), outcomes.count(INACTIVE)) > 40


@every_form
@pytest.mark.parametrize("name", ["exact", "osqp"])
def test_an_infeasible_step_is_reported_and_does_not_spoil_the_next(form, name):
    bench = bench_of(form)
    solver, centre, row = getattr(bench, name), 0.9 * bench.qp.limits, 1 / bench.qp.limits
    feasible = centre, row, bench.lowest(row) / 4
    expected, _ = bench.solve(bench.exact, *feasible)
    for bad in ((centre, row, 1.01 * bench.lowest(row)), (centre, 0 * row, -1e-9), (centre, row, -1e300)):
        assert bench.solve(solver, *bad)[1] == FAILED
        u, outcome = bench.solve(solver, *feasible)
        assert outcome == ACTIVE
        assert u / bench.qp.limits == pytest.approx(expected / bench.qp.limits, abs=1e-6)


@pytest.mark.parametrize("form", ["uneven box", "full weights", "pyramid, full weights", "forty faces"])
@pytest.mark.parametrize("tilt", [0, 1e-14, 1e-9, 1e-5, 0.1, 3])
def test_rows_with_two_sides_are_solved_however_nearly_parallel_to_the_limits(form, tilt):
    """As a product of inertia tilts each face's row from its axis. Every draw leaves a little room."""
    bench, rng = bench_of(form, count=3), np.random.default_rng(2)
    qp = bench.qp
    for _ in range(150):
        rows = (np.eye(3) + tilt * rng.normal(size=(3, 3))) / qp.limits
        point = rng.choice([-1, 0, 1], 3) * qp.limits * rng.choice([1, rng.uniform()], 3)
        point /= max(1, np.max(qp.matrix @ point) / qp.fraction)
        upper, lower = (rows @ point + sign * rng.choice([1e-6, 0.1, 1, 5], 3) for sign in (1, -1))
        centre = rng.normal(size=3) * qp.limits * 10.0 ** rng.integers(-1, 4)
        u, outcome = bench.solve(bench.exact, centre, rows, upper, lower)
        assert outcome != FAILED
        bench.assert_optimal(u, centre, np.vstack([rows, -rows]), np.append(upper, -lower))
