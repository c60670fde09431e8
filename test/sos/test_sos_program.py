"""SOS programs whose answers are known."""

import numpy as np
import pytest

from dmpc_ros import InputError
from dmpc_ros.polynomial import Polynomial, monomials
from dmpc_ros.sos import Program, choose_solver

x, y = Polynomial.variables(2)


def lower_bound(target, region=(), solver="clarabel", ball=(), **options):
    program = Program(2, ball)
    bound = program.scalar()
    found = program.require_nonnegative(target - bound, region, **options)
    solution = program.solve(-bound, solver)
    return solution.number(bound), solution.grams(found.square)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_the_minimum_of_a_quartic(solver):
    bound, _ = lower_bound((x * x - 1) * (x * x - 1) + (x * y - 2) * (x * y - 2) + 3, solver=solver)
    assert bound == pytest.approx(3, abs=1e-4)


def test_the_minimum_on_a_disc():
    bound, _ = lower_bound(3 * x + 4 * y, [(1 - x * x - y * y, monomials(2, 0))])
    assert bound == pytest.approx(-5, abs=1e-6)


def test_motzkins_polynomial_is_not_a_sum_of_squares():
    program = Program(2)
    program.require_nonnegative(x * x * y * y * (x * x + y * y - 3) + 1)
    assert program.solve() is None


def test_symmetry_splits_the_gram_matrix():
    _, blocks = lower_bound(x * x * x * x + y * y * y * y + x * x * y * y - x * x - y * y)
    assert sorted(len(basis) for basis, _ in blocks) == [1, 1, 1, 3]


@pytest.mark.parametrize(("ball", "expected"), [((), -1), ((0, 1), -1 / 8)])
def test_a_term_beyond_the_squares_is_paid_for_by_its_peak(ball, expected):
    term = x * x * x * y * y * y
    bound, _ = lower_bound(term, [(1 - x * x - y * y, monomials(2, 0))], ball=ball, in_unit_box=True)
    assert bound == pytest.approx(expected, abs=1e-6)


def test_an_expression_evaluates_as_the_polynomial_it_solves_to():
    program, wanted = Program(2), 2 * x * x * y - y + 0.5
    unknown = program.polynomial(monomials(2, 3))
    program.penalize(1.0, (unknown - wanted).matrix)
    solution, points = program.solve(), np.random.default_rng(0).normal(size=(9, 2))
    found = solution.polynomial((unknown * (x + 1)).derivative(0) - 3)
    np.testing.assert_allclose(found(points), ((wanted * (x + 1)).derivative(0) - 3)(points), atol=1e-5)


def test_a_product_of_unknowns_is_refused():
    program = Program(2)
    with pytest.raises(TypeError, match="not convex"):
        program.scalar() * program.scalar()


def test_mosek_is_chosen_only_where_it_can_run():
    if choose_solver("auto") == "mosek":
        assert lower_bound(x * x - 2 * x, solver="mosek")[0] == pytest.approx(-1, abs=1e-6)
    else:
        assert choose_solver("auto") == "clarabel"
        with pytest.raises(InputError, match="MOSEK.*licence"):
            choose_solver("mosek")
