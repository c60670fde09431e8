"""The exported C's time on this machine and its size on a Cortex-M, for step_time.py."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from dmpc_ros.control.export import export_c

CORES = {
    "Cortex-M7, double FPU": ["-mcpu=cortex-m7", "-mfloat-abi=hard", "-mfpu=fpv5-d16"],
    "Cortex-M4, doubles in software": ["-mcpu=cortex-m4", "-mfloat-abi=soft"],
}

# Each state is timed once, in order, as in flight. Two readings in a row give the clock's own cost.
HARNESS = r"""
#include <stdio.h>
#include <time.h>
#include "dmpc.h"

static double between(struct timespec a, struct timespec b)
{
    return (b.tv_sec - a.tv_sec) * 1e6 + (b.tv_nsec - a.tv_nsec) / 1e3;
}

int main(void)
{
    double state[DMPC_STATES], row[2 + DMPC_INPUTS];
    struct timespec first, start, end;
    while (fread(state, sizeof state, 1, stdin) == 1) {
        clock_gettime(CLOCK_MONOTONIC, &first);
        clock_gettime(CLOCK_MONOTONIC, &start);
        if (dmpc_step(state, row + 2) != DMPC_CERTIFIED) return 1;
        clock_gettime(CLOCK_MONOTONIC, &end);
        row[0] = between(first, start);
        row[1] = between(start, end);
        fwrite(row, sizeof row, 1, stdout);
    }
    return 0;
}
"""


def _run(folder, *command, given=None):
    return subprocess.run(command, cwd=folder, input=given, stdout=subprocess.PIPE, check=True).stdout


def compiled(certificate, folder):
    """Build in `folder`, and return states -> (microseconds in `dmpc_step`, torque) for each."""
    export_c(certificate, folder)
    Path(folder, "main.c").write_text(HARNESS)
    _run(folder, "cc", "-O2", "main.c", "dmpc.c", "-lm", "-o", "main")

    def entrant(states):
        rows = np.frombuffer(_run(folder, "./main", given=states.tobytes())).reshape(len(states), -1)
        return zip(rows[:, 1] - np.median(rows[:, 0]), rows[:, 2:])

    return entrant


def cortex_m_sizes(certificate):
    """Return for each core the bytes of flash, alone and linked, and of stack in dmpc.c's own frames."""
    sizes = {}
    with tempfile.TemporaryDirectory() as folder:
        export_c(certificate, folder)
        for core, flags in CORES.items():
            compiler = ["arm-none-eabi-gcc", "-mthumb", *flags]
            _run(folder, *compiler, "-std=c99", "-Os", "-fstack-usage", "-c", "dmpc.c")
            linking = ["-nostartfiles", "--specs=nano.specs", "-Wl,--gc-sections,-e,dmpc_step"]
            _run(folder, *compiler, *linking, "dmpc.o", "-lm", "-o", "dmpc.elf")
            table = _run(folder, "arm-none-eabi-size", "dmpc.o", "dmpc.elf").splitlines()[1:]
            flash = [sum(map(int, line.split()[:2])) for line in table]
            frames = re.findall(r"\t(\d+)\tstatic", Path(folder, "dmpc.su").read_text())
            sizes[core] = [*flash, sum(map(int, frames))]  # an upper bound: no function is on the stack twice
    return sizes
