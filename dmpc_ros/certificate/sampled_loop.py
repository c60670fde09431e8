"""Prove that the loop with a held input is stable near the origin."""

from typing import Any

from flint import fmpq, fmpq_mat

from dmpc_ros.certificate.claims import ExactModel
from dmpc_ros.certificate.gram import NotProvedError, exact_matrix, identity, prove_definite
from dmpc_ros.problem.rational import rational

_TERMS = 16


def _norm(matrix: fmpq_mat) -> fmpq:
    """Return an upper bound on the spectral norm."""
    return max(sum(map(abs, row), fmpq()) for m in (matrix, matrix.transpose()) for row in m.tolist())


def prove_stable(model: ExactModel) -> float:
    """Show that z' P z falls over every hold t in (0, T], and return the margin.

    Near the origin no constraint of the QP is active, so v = -K z to first order, and a hold maps z to
    (I + t G(t)) z, with G(t) the sum over k of (t A)^k (A - B K) / (k + 1)!. By Abel summation, G(t) is a
    convex combination of the partial sums G_j of G(T). Since G'P + PG + T G'PG is convex in G, it is
    enough to show that it is negative definite for each G_j; a norm bound covers the series' tail.
    """
    content, n, m = model.content, len(model.z), len(model.v)
    origin = [0] * model.ring.nvars()
    states, inputs = range(n), range(n + len(model.d), n + len(model.d) + m)

    def jacobian(functions: Any, variables: range) -> fmpq_mat:
        return fmpq_mat([[f.derivative(j)(*origin) for j in variables] for f in functions])

    u = model.in_si(model.v)
    field = model.field(u, [])
    A, B = jacobian(field, states), jacobian(field, inputs)
    R = jacobian([model.input_cost(u).derivative(j) for j in inputs], inputs)
    if content.faces:
        R = R / rational(content.faces.stiffness)
    hessian = jacobian([model.V.derivative(i) for i in states], states)
    T = rational(content.max_hold or model.problem.period) / model.time
    P = exact_matrix(content.sampled_lyapunov)
    P = P + P.transpose()
    prove_definite(P)

    term = A - B * R.inv() * B.transpose() * hessian
    sums = [term]
    for k in range(1, _TERMS + 1):
        term = A * term * T / (k + 1)
        sums.append(sums[-1] + term)
    ratio = _norm(A) * T / (_TERMS + 2)
    if ratio >= 1 and _norm(term):
        raise NotProvedError("the system is too fast for its control rate")
    tail = _norm(term) * ratio / (1 - ratio) if _norm(term) else fmpq(0)
    slack = identity(n) * (_norm(P) * tail * (2 + T * (2 * _norm(sums[-1]) + tail)))
    try:
        return min(
            prove_definite(-(G.transpose() * P + P * G + G.transpose() * P * G * T) - slack) for G in sums
        )
    except NotProvedError:
        raise NotProvedError(
            "the sampled loop is not shown stable: V's gain is too high for the rate"
        ) from None
