"""Set the controller's cost and settling time against the true optimum's.

slews.csv holds 20 rest attitudes of config/attitude.yaml, each with its undisturbed optimum (IPOPT, RK4, 2 s
steps). The telescope's three rolls and their costs are those of the method's authors, from the stored runs of
iFR-ACSO/TAC25-Inf-MPC.

    python benchmarks/optimality.py [--certificate FILE] [--figure docs/images/slew.png]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dmpc_ros
from dmpc_ros.simulation.metrics import SETTLED_ANGLE, error_size, settling_time, summarize
from dmpc_ros.simulation.run import simulate
from dmpc_ros.synthesis import OptimalControl

HERE = Path(__file__).resolve().parent
SLEWS = np.loadtxt(HERE / "slews.csv", delimiter=",", skiprows=1)
STARTS = np.hstack([np.zeros((len(SLEWS), 3)), SLEWS[:, :3]])
AUTHORS_ROLLS = {110: 127.2, 90: 82.7, 75: 56.4}  # deg: cost


def slews(certificate: dmpc_ros.Certificate) -> None:
    problem = certificate.problem
    runs = [summarize(problem, simulate(certificate, x, seed=k, duration=3600)) for k, x in enumerate(STARTS)]
    confined = OptimalControl(problem, 1200, 200, barrier=certificate.h, tolerance=1e-6)
    best = [confined.solve(start) for start in STARTS]
    times = [settling_time(b.time, error_size(problem, b.state), SETTLED_ANGLE) for b in best]
    print("| 20 slews | Mean cost | Over the optimum | Mean time to 1 deg (s) | Over the optimum |")
    print("|---" * 5 + "|")
    optimum = SLEWS[:, 3:].mean(axis=0)
    for name, (cost, time) in {
        "The optimum": optimum,
        "The optimum within the certified set": (np.mean([b.cost for b in best]), np.mean(times)),
        "The controller": np.mean([(run.cost, run.settling_time) for run in runs], axis=0),
    }.items():
        print(f"| {name} | {cost:.2f} | {cost / optimum[0]:.3f} | {time:.0f} | {time / optimum[1]:.3f} |")
    ratios = np.array([(run.cost, run.settling_time) for run in runs]) / SLEWS[:, 3:]
    change = np.mean([run.torque_change for run in runs])
    print(f"\nRatios slew by slew: mean {ratios.mean(axis=0).round(3)}, worst {ratios.max(axis=0).round(3)}.")
    print(f"Mean torque change a step: {change:.1e} N m. Limits held: {all(r.limits_held for r in runs)}.\n")


def rolls(attitude: dmpc_ros.Problem) -> None:
    keys = {"inertia": [31046, 77217, 78754], "torque_limit": 1.2, "disturbance_bound": 0}
    problem = attitude.replace(**keys, state_weights=1, input_weights=1, synthesis=None)
    certificate, optimum = dmpc_ros.synthesize(problem), OptimalControl(problem, 3000, 300)
    print("| Telescope roll (deg) | Our cost | The authors' | Ratio | The optimum |\n" + "|---" * 5 + "|")
    for angle, theirs in AUTHORS_ROLLS.items():
        start = [0, 0, 0, np.tan(np.radians(angle) / 4), 0, 0]
        cost = summarize(problem, simulate(certificate, start, duration=5000)).cost
        print(f"| {angle} | {cost:.1f} | {theirs} | {cost / theirs:.3f} | {optimum.solve(start).cost:.1f} |")


def draw(certificate: dmpc_ros.Certificate, path: str) -> None:
    problem, start = certificate.problem, STARTS[1]
    run, best = simulate(certificate, start, duration=800), OptimalControl(problem, 800, 400).solve(start)
    figure = Figure(figsize=(11, 3.1), layout="constrained")
    error, rate, torque = figure.subplots(1, 3)
    error.plot(run.time, np.degrees(error_size(problem, run.state)), "k", label="controller, disturbed")
    error.plot(
        best.time, np.degrees(error_size(problem, best.state)), "k--", lw=1, label="optimum, undisturbed"
    )
    for axis, colour in enumerate(("#0072b2", "#e69f00", "#009e73")):
        top, most = problem.state_limits[axis], problem.input_limits[axis]
        rate.plot(run.time, run.state[:, axis] / top, colour, label="xyz"[axis])
        rate.plot(best.time, best.state[:, axis] / top, colour, ls="--", lw=1)
        torque.plot(run.time, run.torque[:, axis] / most, colour, lw=0.8)
        torque.plot(best.time[:-1], best.torque[:, axis] / most, colour, ls="--", lw=1)
    for panel, title in ((error, "Error (deg)"), (rate, "Rate / limit"), (torque, "Torque / limit")):
        panel.set(title=title, xlabel="Time (s)", xlim=(0, 800))
        panel.spines[["top", "right"]].set_visible(False)
    for panel in (rate, torque):
        panel.hlines([-1, 1], 0, 800, "#c00000", lw=0.8)
    error.legend(frameon=False)
    rate.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 0.05))
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--certificate", default=HERE.parent / "config/certificates/attitude.yaml")
    parser.add_argument("--figure", help="draw one slew into this file")
    args = parser.parse_args()
    certificate = dmpc_ros.load_certificate(args.certificate)
    if args.figure:
        draw(certificate, args.figure)
    slews(certificate)
    rolls(certificate.problem)


if __name__ == "__main__":
    main()
