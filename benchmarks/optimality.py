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
from dmpc_ros.simulation.metrics import Summary, error_size, summarize
from dmpc_ros.simulation.run import simulate
from dmpc_ros.synthesis import OptimalControl

HERE = Path(__file__).resolve().parent
SLEWS = np.loadtxt(HERE / "slews.csv", delimiter=",", skiprows=1)
STARTS = np.hstack([np.zeros((len(SLEWS), 3)), SLEWS[:, :3]])
POLYNOMIAL = HERE.parent / "test/release/data/certificates/attitude.yaml"
AUTHORS_ROLLS = {110: 127.2, 90: 82.7, 75: 56.4}  # deg: cost


def slews(name: str, certificate: dmpc_ros.Certificate) -> None:
    def fly(start: np.ndarray, seed: int, **keys: object) -> Summary:
        run = simulate(certificate, start, seed=seed, duration=3600, solver="compiled", **keys)
        return summarize(certificate.problem, run)

    runs = [fly(start, seed) for seed, start in enumerate(STARTS)]
    assert all(run.limits_held for run in runs)
    scores = np.array([(run.cost, run.settling_time) for run in runs])
    mean, worst = scores.mean(axis=0) / SLEWS[:, 3:].mean(axis=0), (scores / SLEWS[:, 3:]).max(axis=0)
    offset = max(fly(np.zeros(6), seed, disturbance="constant").final_error for seed in range(20))
    print(
        f"| {name} | {mean[0]:.3f} | {worst[0]:.3f} | {mean[1]:.3f} | {worst[1]:.3f} "
        f"| {np.degrees(offset):.3f} | {np.mean([run.torque_change for run in runs]):.2e} |"
    )


def rolls(attitude: dmpc_ros.Problem) -> None:
    keys = {"inertia": [31046, 77217, 78754], "torque_limit": 1.2, "disturbance_bound": 0}
    problem = attitude.replace(**keys, state_weights=1, input_weights=1, synthesis=None)
    certificate, optimum = dmpc_ros.synthesize(problem), OptimalControl(problem, 3000, 300)
    print("| Telescope roll (deg) | Our cost | The authors' | Ratio | The optimum |\n" + "|---" * 5 + "|")
    for angle, theirs in AUTHORS_ROLLS.items():
        start = [0, 0, 0, np.tan(np.radians(angle) / 4), 0, 0]
        cost = summarize(problem, simulate(certificate, start, duration=5000, solver="compiled")).cost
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
    print(
        "The optimum's mean cost is {:.2f}, and its mean time {:.0f} s.\n".format(*SLEWS[:, 3:].mean(axis=0))
    )
    print(
        "| Barrier | Mean cost | Worst cost | Mean time | Worst time | Offset (deg) "
        "| Torque change a step (N m) |\n" + "|---" * 7 + "|"
    )
    slews("faces" if certificate.faces else "given", certificate)
    slews("one polynomial", dmpc_ros.load_certificate(POLYNOMIAL))
    print()
    rolls(certificate.problem)


if __name__ == "__main__":
    main()
