"""Read files of many shapes, each as large as the limits allow, and report the CPU time and the memory.

Exits with 1 if one is neither read nor refused with a message, or takes over 10 s or 1 GB.
"""

import argparse
import os
import random
import re
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SECONDS, MEGABYTES = 10, 1000
READ = """
import sys
from dmpc_ros import InputError, load_certificate, load_problem
from dmpc_ros.problem.vehicle.urdf import read_urdf
try:
    {"certificate": load_certificate, "problem": load_problem, "URDF": read_urdf}[sys.argv[1]](sys.argv[2])
except InputError as error:
    print(str(error).removeprefix(sys.argv[2] + ": "))
    sys.exit(2)
"""


def repeated(entry: object, count: int) -> str:
    return "[" + f"{entry}," * (count - 1) + f"{entry}]"


def dense(names: list[str]) -> str:
    """Return a polynomial that is nearly as much work to multiply out as the reader allows."""
    return "+".join(["(" + "+".join(f"0.{i + 1}1*{name}" for i, name in enumerate(names)) + ")^8"] * 5)


STATES = ["1", "rate_1", "rate_2", "rate_3", "mrp_1", "mrp_2", "mrp_3"]
CONSTRAINTS = f"state_constraints: {repeated(dense(STATES) + '<=1', 32)}"


def certificates() -> Iterator[tuple[str, str]]:
    real, size = (ROOT / "test/release/data/certificates/attitude.yaml").read_text(), (16 << 20) - 400_000

    def with_key(key: str, value: str) -> str:
        return re.sub(rf"(?ms)^      {key}:.*?\n(?=      \w)", f"      {key}: {value}\n", real, count=1)

    def with_blocks(count: int, width: int, proofs: int = 1) -> str:
        lengths = {"squares": count, "bases": count * width * 15, "grams": count * width * (width + 1) // 2}
        lists = "".join(f"{key}: {repeated(0, length)}, " for key, length in lengths.items())
        proof = f"{{{lists}sizes: {repeated(width, count)}}}"
        return real + "".join(f"        p{i}: {proof}\n" for i in range(proofs))

    yield "one list of 8 million entries", repeated(0, size // 2)
    yield "a list, one entry a line", "- 0\n" * (size // 4)
    yield "1.4 million keys", "".join(f"k{i}: 0\n" for i in range(1_400_000))
    yield "open brackets", "[" * size
    yield "a list ten deep", "[" * 9 + repeated(0, size // 2) + "]" * 9
    yield "empty lists", repeated("[]", size // 3)
    yield "anchors", repeated("&a 0", size // 5)
    yield "tags", repeated("!t 0", size // 5)
    yield "one text", "a: " + "x " * (size // 2)
    yield "tabs and wide characters", "#\U0001f6f0" + "\t" * size + "\n" + real
    yield "blank lines, then an error", "\n" * size + "a: ]"
    yield "comments", "#\n" * (size // 2) + real
    yield "a comparison function of 1.9 million terms", with_key("alpha", repeated(1, 1_900_000))
    powers = [p for p in product(range(7), repeat=6) if sum(p) <= 16][:20_000]
    terms = f"{{exponents: {[e for p in powers for e in p]}, coefficients: "
    yield "V with 20,000 terms", with_key("V", terms + repeated(1, len(powers)) + "}")
    faces = (ROOT / "config/certificates/attitude.yaml").read_text()
    huge = rf"\1 {terms}{repeated(1, len(powers))}}}\n"
    yield "ten such polynomials", re.sub(r"(?m)^( +(?:h\d|V|u\d):)\n( +)exp.*\n(?:\2.*\n)*", huge, faces)
    yield "100,000 Gram blocks of 1", with_blocks(100_000, 1)
    yield "14 Gram blocks of 500", with_blocks(14, 500)
    yield "1,900 proofs", with_blocks(50, 1, 1900)
    yield "an inertia of 1.9 million entries", real.replace("[31.0, ", "[" + "1," * 1_900_000, 1)
    both = with_blocks(48, 1, 400) + f"pad: {repeated(0, 1_500_000)}"
    yield "the most blocks, values and constraints", both.replace("mrp_limit: 1.0", CONSTRAINTS, 1)


def problems() -> Iterator[tuple[str, str]]:
    real, size, rng = (ROOT / "config/attitude.yaml").read_text(), 63_000, random.Random(0)
    for name, entry in {"digits": "1", "spaces": " ", "brackets": "[", "names": "x=1 ", "words": "x"}.items():
        yield f"an inertia of {name}", real.replace("31, 77, 78", "1" + entry * (29_000 // len(entry)) + "'")
    yield "an inertia that is a sum", real.replace("[31, 77, 78]", "2*" + "1 " * 14_000 + "*")
    yield "decimal commas", real + "a:\n" + "- [1,5, 2]\n" * 5000
    yield "an open list", "a: [" + "1 " * (size // 2)
    yield "open lists", "a: [#\n" * (size // 6)
    yield "comments in a list", "a: [" + "# #\n" * (size // 4)
    yield "spaces after a key", "a:" + " " * size + "x"
    yield "brackets after brackets", "a: [" + "]'" * (size // 2) + "x"
    yield "dotted keys", real + "".join(f"k{i}.a: 1\n" for i in range(5000))
    yield "one long sum", real + f"state_constraints: [{'mrp_1+' * (size // 6)}0 <= 1]"
    yield "32 dense constraints", real + CONSTRAINTS
    states, inputs = [f"x{i}" for i in range(12)], list("abcdef")
    faces = [[sign * (i == j) + rng.random() * 1e-9 for j in range(6)] for i in range(6) for sign in (1, -1)]
    faces += [[rng.random() * 10 ** rng.randint(-29, 0) for _ in range(6)] for _ in range(2)]
    term = dense(states[:7])
    yield (
        "a custom system at every limit",
        f"model: custom\nstates: {states}\ninputs: {inputs}\ndisturbances: w\ninput_polytope: {faces}\n"
        f"dynamics: {repeated(term, 12)}\nstate_limits: 1\ndisturbance_bound: 0\n"
        f"state_constraints: {repeated(term + '<=1', 32)}\ncontrol_rate_hz: 1",
    )


def urdfs() -> Iterator[tuple[str, str]]:
    size = (4 << 20) - 100
    inertial = '<inertial><mass value="1"/><inertia ixx="1" iyy="1" izz="1"/></inertial>'
    chain = "".join(
        f'<link name="{i}">{inertial}</link><joint><parent link="{i - 1}"/><child link="{i}"/></joint>'
        for i in range(1, 2000)
    )
    chain = f'<robot><link name="0"/>{chain}</robot>'
    yield "a chain of 2,000 links", chain
    yield "long origins", chain.replace("<inertial>", f'<inertial><origin xyz="0 0 0{" ;" * 900}"/>')
    yield "a million elements", f"<robot>{'<a/>' * (size // 4)}</robot>"
    yield "deep nesting", f"<robot>{'<a>' * (size // 7)}{'</a>' * (size // 7)}</robot>"
    yield "a long namespace", f'<robot xmlns="{"x" * (size // 2)}">{"<a/>" * (size // 8)}</robot>'


def limit() -> None:
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS + 2,) * 2)
    resource.setrlimit(resource.RLIMIT_AS, (3 << 30,) * 2)


def measure(kind: str, path: Path) -> tuple[int, str, float, float]:
    """Return the exit status, the message, the CPU seconds and the peak megabytes of a new process."""
    command = [sys.executable, "-W", "ignore", "-c", READ, kind, path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=limit) as child:
        message = child.stdout.read().strip()
        _, status, used = os.wait4(child.pid, 0)
    return os.waitstatus_to_exitcode(status), message, used.ru_utime + used.ru_stime, used.ru_maxrss / 1000


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="REGEX", help="the shapes to try")
    args, failed = parser.parse_args(), False
    print("| File | Size (kB) | CPU (s) | Memory (MB) | Outcome |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file")
        for kind, shapes in {"certificate": certificates, "problem": problems, "URDF": urdfs}.items():
            for shape, text in shapes():
                if not re.search(args.only, name := f"{kind}: {shape}"):
                    continue
                size = path.write_bytes(text.encode()) // 1000
                status, message, seconds, megabytes = measure(kind, path)
                outcome = {0: "read", 2: f"refused: {message[:90]}"}.get(status, f"FAILED, status {status}")
                print(f"| {name} | {size} | {seconds:.1f} | {megabytes:.0f} | {outcome} |", flush=True)
                failed |= status not in (0, 2) or seconds > SECONDS or megabytes > MEGABYTES
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
