"""IPOPT's least-time slew round cones: exact sensors, no disturbance, no margin and all of every limit."""

import casadi
import numpy as np

from dmpc_ros import Problem, rotation
from dmpc_ros.control.pointing import quaternions
from dmpc_ros.rotation import Array

STEPS = 40


def fastest(problem: Problem, start: Array, target: Array, guesses: list[tuple[float, Array]]) -> float:
    """Return the least time that IPOPT finds from these guesses, each (seconds, attitudes along the way).

    The torque is constant on each of 40 intervals, and the cones are kept at their ends.
    """
    limits, torques = problem.state_limits[:3], problem.input_limits
    before, after, input_, seconds = (casadi.SX.sym("x", size) for size in (7, 7, 3, 1))
    middle, step = (before + after) / 2, seconds / STEPS
    rate, torque = limits * middle[4:], torques * input_
    # With wheels the total momentum is zero, so there is no gyroscopic torque.
    spin = 0 if problem.wheels else casadi.cross(rate, problem.inertia @ rate)
    turned = quaternions.turned(before[:4], step * rate)
    change = step * np.linalg.inv(problem.inertia) @ (torque - spin) / limits
    defects = casadi.vertcat(after[:4] - turned, after[4:] - before[4:] - change)
    state = casadi.vertcat(limits * after[4:], 0, 0, 0)
    bounded = [problem.input_matrix @ torque - 1]
    bounded += [limit.expression(state) / -limit(np.zeros(6)) for limit in problem.constraints.values()]
    for cone in problem.cones:
        cosine = casadi.dot(quaternions.to_world(after[:4], casadi.SX(cone.axis)), cone.direction)
        bounded.append((cosine - np.cos(cone.angle)) * (1 if cone.keep_out else -1))
    interval = casadi.Function(
        "interval", [before, after, input_, seconds], [casadi.vertcat(defects, *bounded)]
    )

    unknowns, share, unit = casadi.MX.sym("unknowns", 10, STEPS), casadi.MX.sym("share"), guesses[0][0]
    ends = unknowns[:7, :]
    starts = casadi.horzcat(np.append(start, np.zeros(3)), ends[:, :-1])
    rows = interval.map(STEPS)(starts, ends, unknowns[7:, :], share * unit)
    last = casadi.Function(
        "last", [after], [casadi.vertcat(quaternions.relative(after[:4], casadi.SX(target))[:3], after[4:])]
    )
    program = {"x": casadi.vertcat(casadi.vec(unknowns), share), "f": share}
    program["g"] = casadi.vertcat(casadi.vec(rows), last(ends[:, -1]))
    options = {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_iter": 300, "mu_init": 1e-3}
    solver = casadi.nlpsol("fastest", "ipopt", program, {"ipopt": options, "print_time": False})
    lower = np.append(np.tile(np.where(np.arange(rows.size1()) < 7, 0, -np.inf), STEPS), np.zeros(6))
    size = np.tile([2, 2, 2, 2, 1, 1, 1, 1, 1, 1], STEPS)

    times = [np.inf]
    for duration, attitudes in guesses:
        way = np.vstack([start, attitudes[np.linspace(0, len(attitudes) - 1, STEPS + 1).astype(int)[1:]]])
        way[1:] *= np.cumprod(np.sign(np.sum(way[1:] * way[:-1], axis=1)))[:, None]
        rates = 4 * rotation.error_mrp(way[1:], way[:-1]) * STEPS / duration / limits
        guess = np.append(np.hstack([way[1:], rates, 0 * rates]), duration / unit)
        found = solver(x0=guess, lbx=np.append(-size, 0.05), ubx=np.append(size, 5), lbg=lower, ubg=0)
        if solver.stats()["success"]:
            times.append(float(found["f"]) * unit)
    return min(times)
