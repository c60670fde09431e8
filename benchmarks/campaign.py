"""Wall time and peak memory of `dmpc simulate` campaigns of 250 s runs, from a cold start."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from dmpc_ros.resources import config_path


def measure(certificate, runs, solver, jobs):
    """Return wall and CPU seconds, the largest size of any one process in MB, and the exit status."""
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder) / "results.csv"
        command = [
            sys.executable,
            "-m",
            "dmpc_ros.cli",
            "simulate",
            config_path(f"certificates/{certificate}.yaml"),
        ]
        command += [f"--runs={runs}", "--duration=250", f"--solver={solver}", f"--jobs={jobs}", "-o", results]
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if not results.exists() or len(results.read_text().splitlines()) != runs + 1:
            sys.exit(f"the campaign of {runs} runs did not write a row for each")
    return seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, os.waitstatus_to_exitcode(status)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the runs")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    runs = 100 if args.quick else 1000

    print("| Certificate | Solver | Runs of 250 s | Wall (s) | CPU (s) | Largest process (MB) | Limits |")
    print("|---|---|---|---|---|---|---|")
    for case in [
        ("rate_damping", runs // 10, "osqp"),
        ("rate_damping", runs, "osqp"),
        ("attitude", runs, "osqp"),
    ]:
        seconds, cpu, megabytes, status = measure(*case, args.jobs)
        certificate, count, solver = case
        verdict = "held" if status == 0 else "BROKEN"
        figures = f"{seconds:.1f} | {cpu:.1f} | {megabytes:.0f}"
        print(f"| {certificate} | {solver} | {count} | {figures} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
