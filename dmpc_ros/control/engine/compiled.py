"""A machine whose law is compiled by the host's C compiler. Libraries are kept in the user's cache."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from dmpc_ros.control.engine.c_code import PRELUDE, Translator
from dmpc_ros.control.engine.law import Law, Machine
from dmpc_ros.errors import InputError
from dmpc_ros.files import write_atomic

# Python's own work outweighs what -O2 would gain. With no fused operations the results are CasADi's.
FLAGS = ["-std=c99", "-O1", "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC"]


def compiler() -> list[str]:
    """Return the command that CC names, or else `cc`; empty if there is no such program."""
    command = shlex.split(os.environ.get("CC", "")) or ["cc"]
    return command if shutil.which(command[0]) else []


class Compiled(Machine):
    """Gives the same results as `Machine`, faster."""

    def _runner(self) -> Callable[[], object]:
        arrays = self.state, self.inputs, self.outputs
        run = partial(
            _library(_source(self.law)).run, (ctypes.c_void_p * 3)(*(a.ctypes.data for a in arrays))
        )
        run.func.restype = None  # type: ignore[attr-defined]
        vars(run)["targets"] = arrays  # it holds only raw pointers to them
        return run


def _source(law: Law) -> str:
    function, translator = law.function, Translator()
    memory, given, outputs = (
        [f"{name}[{i}]" for i in range(size)]
        for name, size in (("m", function.nnz_in(0)), ("x", function.nnz_in(1)), ("y", function.nnz_out(1)))
    )
    body = translator.body(function, memory + given, memory + outputs)
    head = "void run(double **arrays)\n{\n    double *m = arrays[0], *x = arrays[1], *y = arrays[2];\n"
    return f"{PRELUDE}{translator.subroutines}{head}{body}\n}}\n"


def _library(source: str) -> ctypes.PyDLL:
    command = compiler()
    if not command:
        raise InputError("the solver `compiled` needs a C compiler: install cc, set CC, or use `exact`")
    digest = hashlib.sha256(repr((command, FLAGS, platform.platform(), source)).encode()).hexdigest()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "dmpc_ros")
    kept = cache / f"{digest[:32]}.so"
    with suppress(OSError):
        return ctypes.PyDLL(str(kept))
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder, kept.name)
        arguments = [*command, *FLAGS, "-x", "c", "-", "-lm", "-o", str(built)]
        result = subprocess.run(arguments, input=source, capture_output=True, text=True)
        if result.returncode:
            raise InputError(f"{command[0]} could not compile the controller: {result.stderr.strip()[-500:]}")
        with suppress(OSError, InputError):  # a cache that cannot be written only costs time
            write_atomic(kept, built.read_bytes())
            return ctypes.PyDLL(str(kept))
        return ctypes.PyDLL(str(built))
