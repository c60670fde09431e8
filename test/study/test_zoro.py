import casadi
import numpy as np
import pytest
import scipy.linalg

from dmpc_ros.simulation.plant import Plant
from dmpc_ros.study.terminal_set import terminal_set
from dmpc_ros.study.zoro import Zoro

HORIZON = 40


@pytest.fixture(scope="module")
def terminal(rate_problem):
    return terminal_set(rate_problem)


def test_the_terminal_level_is_the_papers(terminal):
    assert terminal.cost == pytest.approx(np.diag([31, 77, 78]))
    assert 4.4e-5 <= terminal.level < 4.5e-5


def test_the_terminal_set_shrinks_where_the_nonlinear_loop_would_not_decrease(rate_problem):
    problem = rate_problem.replace(
        rate_limit_deg_s=60,
        torque_limit=100,
        inertia=[31, 60, 78],
        state_weights=[100, 1, 1],
        input_weights=1,
    )
    found = terminal_set(problem)
    directions = np.random.default_rng(0).normal(size=(4000, 3))
    edge = directions * np.sqrt(found.level / np.sum(directions @ found.cost * directions, axis=1))[:, None]

    def slack(x):
        u = -x @ found.gain.T
        rate = np.array(problem.dynamics(x.T, u.T, 0)).T
        return -2 * np.sum(x @ found.cost * rate, axis=1) - problem.stage_cost(x, u) / 2

    assert slack(edge).min() > 0 > slack(1.2 * edge).min()


def robust_optimum(problem, terminal, start):
    """Solve the nonlinear problem with IPOPT, by single shooting, tightened as the linear model asks."""
    dt, inverse = problem.period, np.linalg.inv(problem.inertia)
    Q, R, B = dt * problem.state_weights, dt * problem.input_weights, dt * inverse
    cost_to_go = scipy.linalg.solve_discrete_are(np.eye(3), B, Q, R)
    K = np.linalg.solve(R + B.T @ cost_to_go @ B, B.T @ cost_to_go)
    opti, P, x, cost = casadi.Opti(), np.zeros((3, 3)), casadi.MX(start), 0
    inputs = 0.012 * opti.variable(3, HORIZON)
    for u in casadi.horzsplit(inputs):
        room = 1 - np.sqrt(np.diag(K @ P @ K.T)) / 0.012
        opti.subject_to(opti.bounded(-room, u / 0.012, room))
        cost += casadi.bilin(Q, x) + casadi.bilin(R, u)
        x += dt * problem.dynamics(x + dt / 2 * problem.dynamics(x, u, 0), u, 0)
        P = (np.eye(3) - B @ K) @ P @ (np.eye(3) - B @ K).T + problem.disturbance_bound**2 * B @ B.T
    end = casadi.bilin(terminal.cost, x)
    opti.subject_to((end + casadi.sqrt(casadi.bilin(P, 2 * terminal.cost @ x))) / terminal.level <= 1)
    opti.minimize((cost + end) / terminal.level)
    opti.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    return opti.solve().value(inputs).T / 0.012


@pytest.mark.parametrize(
    "start",
    [[3e-4, -2e-4, 1e-4], [1.8e-3, 3e-4, 0], [1e-3, 1.25e-3, -2e-4]],
    ids=["no constraint active", "inputs saturate", "terminal set binds"],
)
def test_repeated_iterations_converge_to_the_robust_optimum(rate_problem, terminal, start):
    zoro = Zoro(rate_problem, terminal, HORIZON)
    for _ in range(30):
        zoro(np.array(start))
    planned = zoro.plan[:-4].reshape(HORIZON, 6)[:, 3:]
    # The reference freezes the back-offs at the origin, and differentiates the terminal one.
    assert planned == pytest.approx(robust_optimum(rate_problem, terminal, start), abs=2e-3)
    assert zoro.fallbacks == 0


def test_the_riccati_shortcut_gives_the_qps_answer(rate_problem, terminal):
    zoro = Zoro(rate_problem, terminal, HORIZON)
    zoro(np.array([6e-4, -4e-4, 3e-4]))
    shortcut = zoro.plan.copy()
    zoro.solve_qp()
    assert not np.array_equal(zoro.plan, shortcut)
    assert zoro.plan == pytest.approx(shortcut, abs=1e-5)


def test_it_flies_from_beyond_the_reach_of_its_terminal_set(rate_problem, terminal):
    zoro, plant = Zoro(rate_problem, terminal, HORIZON), Plant(rate_problem)
    plant.reset(0.97 * rate_problem.state_limits)
    for _ in range(700):
        plant.command(zoro(plant.state))
        plant.advance(np.zeros(3))
        assert rate_problem.contains(plant.state)
    assert np.abs(plant.state / rate_problem.state_limits).max() < 0.01
    assert zoro.fallbacks == 0
