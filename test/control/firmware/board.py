"""Builds the exported C for this machine or a Cortex-M, and runs it. For the tests and the benchmarks."""

import ctypes
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wshadow", "-Wconversion", "-Wvla"]
ARM = ["arm-none-eabi-gcc", "-mthumb", "-mfloat-abi=hard", "-Os"]
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
TARGETS = {  # the compiler, and QEMU's board
    "host": (["cc", "-O2"], None),
    "sanitized": (["cc", "-O0", *SANITIZERS], None),
    "Cortex-M4": ([*ARM, "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16"], "mps2-an386"),
    "Cortex-M7": ([*ARM, "-mcpu=cortex-m7", "-mfpu=fpv5-d16"], "mps2-an500"),
}
MODES = np.array(["certified", "recovery", "fault"])
MEASURES = [(name, float) for name in ("returned", "cost", "overhead", "stack")]


def run(folder, *command):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, f"{command[0]} ended with {result.returncode}: {result.stderr[-3000:]}"
    return result.stdout


def struct(exported, name):
    """Return the layout of a struct, as dmpc.h declares it."""
    found = re.search(rf"typedef struct {{([^}}]*)}} {name};", Path(exported, "dmpc.h").read_text())
    fields = re.findall(r"^ +(double|int) (\w+)(\S*);", found[1], re.MULTILINE)
    shapes = [tuple(map(int, re.findall(r"\d+", indices))) for _, _, indices in fields]
    kinds = {"double": "f8", "int": "i4"}
    return np.dtype([(n, kinds[kind], shape) for (kind, n, _), shape in zip(fields, shapes)], align=True)


class Build:
    """Results have a `cost`, in instructions on a Cortex-M and else in microseconds, and a `stack`."""

    def __init__(self, exported, target):
        self.exported, self.folder = Path(exported), Path(exported, target)
        self.folder.mkdir(exist_ok=True)
        self.compiler, self._board = TARGETS[target]
        as_cmake_does = ["-fno-math-errno", "-ffunction-sections", "-fdata-sections"]
        sources = ["../dmpc.c", "../dmpc_check/selftest.c"]
        run(self.folder, *self.compiler, *STRICT, *as_cmake_does, "-I..", "-fstack-usage", "-c", *sources)
        shutil.copy(Path(__file__).with_name("replay.c"), self.folder)
        options = ["-DWITH_UPDATE"] * ("dmpc_update" in (self.exported / "dmpc.h").read_text())
        options += ["--specs=rdimon.specs", "-Wl,--section-start=.vectors=0"] * bool(self._board)
        run(
            self.folder,
            *self.compiler,
            *options,
            "-I..",
            "replay.c",
            "dmpc.o",
            "selftest.o",
            "-lm",
            "-oreplay",
        )

    def step(self, states, inputs=3):
        return self._replay("step.in", np.asarray(states, float).tobytes(), [("torque", float, inputs)])

    def update(self, given, anew=0):
        """Run an array of `struct(exported, "dmpc_input")`, starting afresh where `anew` is set."""
        records = np.zeros(len(given), [("anew", float), ("input", given.dtype)])
        records["anew"], records["input"] = anew, given
        return self._replay(
            "update.in", records.tobytes(), [("output", struct(self.exported, "dmpc_output"))]
        )

    def selftest(self):
        """Return the self-test's result, and the cost that is measured of 1,000 instructions."""
        test, calibration = self._replay("nothing.in", b"", [])
        return int(test["returned"]), calibration["cost"]

    def flash(self, *entries):
        """Return the bytes of a program that holds only these functions, with what they need of libraries."""
        roots = [f"-Wl,-u,{name}" for name in entries]
        linking = ["-nostartfiles", "--specs=nano.specs", f"-Wl,--gc-sections,-e,{entries[0]}", *roots]
        run(self.folder, *self.compiler, *linking, "dmpc.o", "-lm", "-o", "alone.elf")
        text, data = run(self.folder, "arm-none-eabi-size", "alone.elf").splitlines()[1].split()[:2]
        return int(text) + int(data)

    def _replay(self, name, content, fields):
        (self.folder / name).write_bytes(content)
        emulator = ["qemu-system-arm", "-M", self._board, "-nodefaults", "-nic", "none", "-display", "none"]
        emulator += ["-icount", "shift=10", "-semihosting", "-kernel"]
        run(self.folder, *emulator * bool(self._board), "./replay")
        (self.folder / name).unlink()
        results = np.fromfile(self.folder / "replay.out", MEASURES + fields)
        results["cost"] -= np.median(results["overhead"])
        return results


class Firmware:
    """The exported C in this process, to close a loop round it. `log` keeps each input and output."""

    def __init__(self, exported):
        library = Path(exported, "dmpc.so")
        if not library.exists():
            run(exported, "cc", "-shared", "-fPIC", "dmpc.c", "-lm", "-o", library)
        self._c, self._memory, self.log = ctypes.CDLL(str(library)), (ctypes.c_double * 1000)(), []
        self._input, self._output = (struct(exported, name) for name in ("dmpc_input", "dmpc_output"))
        self._c.dmpc_init(self._memory)

    def step(self, state):
        torque = (ctypes.c_double * 3)()
        return self._c.dmpc_step((ctypes.c_double * len(state))(*state), torque), np.array(torque)

    def update(self, body, **orders):
        given, output = np.zeros((), self._input), np.zeros((), self._output)
        for name, value in (body.sample | orders).items():
            given[name] = value
        self._c.dmpc_update(self._memory, given.ctypes, output.ctypes)
        self.log.append((given, output))
        return output
