"""Campaign steps a second on one core, against the first release; and `dmpc simulate` from a cold start."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "14bab2d"
# The certificate, and the duration of a run in s. The paper's attitude runs are 3,600 s; these are all slew.
CASES = {"attitude": 500, "rate_damping": 250}
SOLVERS = {"osqp": 1, "exact": 1, "compiled": 20}  # and how many times as many runs each flies

# One process for each version stays up, so that the two take turns under the same load.
WORKER = """
import sys, time
import dmpc_ros
from dmpc_ros.simulation.campaign import campaign
from dmpc_ros.simulation.scenario import Scenario

assert dmpc_ros.__file__.startswith(sys.argv[1]), dmpc_ros.__file__
for line in sys.stdin:
    name, duration, solver, runs = line.split()
    certificate = dmpc_ros.load_certificate(f"config/certificates/{name}.yaml")
    scenario = Scenario(duration=float(duration), solver=solver)
    started = time.process_time()
    results = list(campaign(certificate, scenario, range(int(runs)), jobs=1))
    seconds = time.process_time() - started
    assert all(result.summary.limits_held for result in results)
    print(len(results) * scenario.periods(certificate.problem) / seconds, flush=True)
"""


class Version:
    """The package in `folder`, with the certificates that it ships."""

    def __init__(self, folder: Path) -> None:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen([sys.executable, "-c", WORKER, folder], cwd=folder, **pipes)

    def steps_a_second(self, name: str, solver: str, runs: int) -> float:
        print(name, CASES[name], solver, runs * SOLVERS[solver], file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline() or sys.exit("the campaign failed"))


def compare(release: Path, runs: int, rounds: int) -> None:
    old, new = Version(release), Version(ROOT)
    print(f"| Certificate | Solver | Steps a second | {RELEASE}, OSQP | Ratio | {RELEASE}, exact | Ratio |")
    print("|---|---|---|---|---|---|---|")
    for name in CASES:
        entries = [(old, "osqp"), (old, "exact"), *((new, solver) for solver in SOLVERS)]
        # The first round compiles, and is left out.
        tries = [[v.steps_a_second(name, s, n) for v, s in entries] for n in [1, *[runs] * rounds]][1:]
        speeds = [statistics.median(column) for column in zip(*tries)]
        for solver, speed in zip(SOLVERS, speeds[2:]):
            against = " | ".join(f"{before:,.0f} | {speed / before:.1f}" for before in speeds[:2])
            print(f"| {name} | {solver} | {speed:,.0f} | {against} |", flush=True)
    for version in (old, new):
        version.process.communicate()


def cold_start(name: str, runs: int, solver: str, jobs: int) -> tuple[float, float, float, int]:
    """Return wall and CPU seconds, the largest size of any one process in MB, and the exit status."""
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder) / "results.csv"
        command = [sys.executable, "-m", "dmpc_ros.cli", "simulate", f"config/certificates/{name}.yaml"]
        command += [f"--runs={runs}", "--duration=250", f"--solver={solver}", f"--jobs={jobs}", "-o", results]
        started = time.perf_counter()
        process = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if not results.exists() or len(results.read_text().splitlines()) != runs + 1:
            sys.exit(f"the campaign of {runs} runs did not write a row for each")
    return seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, os.waitstatus_to_exitcode(status)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one short round, and a tenth of the runs")
    parser.add_argument("--release", type=Path, help=f"a folder with {RELEASE}; by default git unpacks it")
    parser.add_argument("--jobs", type=int, default=-1, help="for `dmpc simulate`")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        if not args.release:
            archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=subprocess.PIPE)
            if archive.returncode:
                parser.error(f"this copy has no commit {RELEASE}; give its folder with --release")
            subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        compare(Path(args.release or folder).resolve(), *((2, 1) if args.quick else (20, 3)))

    print("\n| Certificate | Solver | Runs of 250 s | Wall (s) | CPU (s) | Largest process (MB) | Limits |")
    print("|---|---|---|---|---|---|---|")
    for solver, runs in (("osqp", 100), ("compiled", 100), ("compiled", 1000)):
        runs //= 10 if args.quick else 1
        seconds, cpu, megabytes, status = cold_start("attitude", runs, solver, args.jobs)
        figures = f"{seconds:.1f} | {cpu:.1f} | {megabytes:.0f} | {'BROKEN' if status else 'held'}"
        print(f"| attitude | {solver} | {runs:,} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
