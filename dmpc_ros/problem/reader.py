"""Read a problem file."""

import re

from dmpc_ros.files import PathLike, read_text
from dmpc_ros.problem.problem import Problem
from dmpc_ros.problem.schema import KEYS
from dmpc_ros.problem.spelling import layout, notation
from dmpc_ros.problem.spelling.yaml_tree import parse_yaml, plain_text
from dmpc_ros.problem.values import about, warn

__all__ = ["load_problem", "parse_yaml"]

MAX_BYTES = 64 * 1024


def load_problem(path: PathLike) -> Problem:
    """Read and check a problem file. An error or a warning names the file, the key and the cure."""
    text = re.sub(r"(?m)^```\w* *$", "", plain_text(read_text(path, MAX_BYTES)))  # as copied from Markdown
    with about(f"{path}:"):
        problem = Problem(layout.unwrapped(parse_yaml(notation.quote_brackets(text)), KEYS))
        for number, line in enumerate(text.split("\n"), 1):
            for numbers in re.findall(r"\[([-+.\deE, ]*)\]", line.partition("#")[0]):
                if " " in numbers.strip() and notation.has_decimal_commas(numbers):
                    warn(
                        f"line {number}: [{numbers}] is read as {numbers.count(',') + 1} numbers, "
                        "but its spacing suggests decimal commas; if so, write 1.5 for 1,5"
                    )
    return problem
