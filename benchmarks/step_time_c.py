"""Flash, stack and instructions of the exported C on a Cortex-M7 and a Cortex-M4, under QEMU."""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import dmpc_ros
from dmpc_ros import Certificate
from dmpc_ros.control.export import export_c
from dmpc_ros.resources import config_path
from dmpc_ros.rotation import Array

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from control.firmware.board import MODES, Build
from control.firmware.flights import flight, tour

__all__ = ["Build", "certificates", "flight"]

LIMITS = 48_000, 2_000, 50_000  # flash, stack and instructions of the default `dmpc_update` on a Cortex-M7


def certificates() -> Iterator[tuple[str, Certificate]]:
    """Yield the default attitude certificate, and then those that take more of the controller."""
    default = dmpc_ros.load_certificate(config_path("certificates/attitude.yaml"))
    yield "attitude", default
    moving = default.problem.replace(state_weights=None, input_weights=None, observer=True)
    yield "with moving reference and observer", dmpc_ros.synthesize(moving)
    cones = dmpc_ros.load_problem(config_path("vehicles/two_cones.yaml"))
    yield "two_cones, with four wheels", dmpc_ros.synthesize(cones)


def measure(
    build: Build, entries: list[str], results: np.ndarray, torques: Array, commands: list, limits: Array
) -> tuple[list[str], tuple[float, ...], bool]:
    """Return a row's cells, its three limited figures, and whether the C answered as Python did."""
    error = np.max(np.abs(torques - [command.torque for command in commands]) / limits)
    agrees = MODES[results["returned"].astype(int)].tolist() == [command.mode for command in commands]
    flash, stack, cost = build.flash(*entries), results["stack"].max(), results["cost"]
    cells = [f"{figure:,.0f}" for figure in (flash, stack, np.median(cost), cost.max())]
    return [*cells, f"{error:.0e}" if error else "0"], (flash, stack, cost.max()), agrees and error <= 1e-6


def rows(certificate: Certificate, folder: str, runs: int) -> Iterator[tuple]:
    """Yield each function's name and core, and what `measure` returns."""
    export_c(certificate, folder)
    limits, starts = certificate.problem.input_limits, ("edge", "inside")
    flights = [flight(certificate, folder, seed, 3000, start=starts[seed % 2]) for seed in range(runs)]
    flights += [tour(certificate, folder, seed) for seed in range(runs)]
    given, commands = np.concatenate([f[0] for f in flights]), [c for f in flights for c in f[1]]
    anew = np.concatenate([np.arange(len(f[0])) == 0 for f in flights])
    for core in ("Cortex-M7", "Cortex-M4"):
        build = Build(folder, core)
        results = build.update(given, anew)
        torques = results["output"]["torque"]
        yield (
            "dmpc_update",
            core,
            *measure(build, ["dmpc_update", "dmpc_init"], results, torques, commands, limits),
        )
        if not certificate.tracking:
            states = certificate.sample_states(1000, np.random.default_rng(0))
            states[::4] *= 1.5
            results, bare = (
                build.step(states),
                list(map(dmpc_ros.Controller(certificate, "exact").step, states)),
            )
            yield "dmpc_step", core, *measure(build, ["dmpc_step"], results, results["torque"], bare, limits)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two closed loops of each case, not eight")
    runs, passed = 1 if parser.parse_args().quick else 4, True
    print(
        "| Certificate | Function | Core | Flash, bytes | Stack, bytes | Instructions, median | Worst ",
        end="",
    )
    print("| Largest distance from Python's torque, in limits |\n" + "|---" * 8 + "|")
    for name, certificate in certificates():
        with tempfile.TemporaryDirectory() as folder:
            for function, core, cells, figures, agrees in rows(certificate, folder, runs):
                print(f"| {name} | `{function}` | {core} | {' | '.join(cells)} |", flush=True)
                limited = (name, core) == ("attitude", "Cortex-M7")
                passed &= agrees and not (limited and np.any(np.greater(figures, LIMITS)))
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
