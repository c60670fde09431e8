"""Read a problem file."""

import re
from collections.abc import Iterator

from dmpc_ros.errors import InputError
from dmpc_ros.files import PathLike, read_text
from dmpc_ros.problem.problem import Problem
from dmpc_ros.problem.schema import ALL_KEYS, KEYS
from dmpc_ros.problem.spelling import layout, mending, notation
from dmpc_ros.problem.spelling.yaml_tree import parse_yaml
from dmpc_ros.problem.values import about, warn

__all__ = ["load_problem", "parse_yaml"]

MAX_BYTES = 64 * 1024


def load_problem(path: PathLike) -> Problem:
    """Read and check a problem file. An error or a warning names the file, the key and the cure."""
    text = mending.mended(read_text(path, MAX_BYTES), ALL_KEYS)
    with about(f"{path}:"):
        doubts = list(_decimal_commas(re.sub("#.*", "", text)))
        try:
            problem = Problem(layout.unwrapped(parse_yaml(text), KEYS))
        except InputError as error:
            if doubts and "decimal comma" not in str(error):
                raise InputError(f"{error}. On {doubts[0]}") from None
            raise
        for doubt in doubts:
            warn(doubt)
    return problem


def _decimal_commas(text: str) -> Iterator[str]:
    """Describe each place where YAML splits what looks like one number."""
    for found in re.finditer(r"\[[-+.\deE,\s]*\]|\b\w+: *[-+]?\d+,\d+(?= *(?:\}|, *[a-z]\w*:))", text):
        shown, line = " ".join(found[0].split()), text.count("\n", 0, found.start()) + 1
        if not shown.startswith("["):
            yield f"line {line}: {shown} has a decimal comma; write 1.5 for 1,5"
        elif " " in shown.strip("[ ]") and notation.has_decimal_commas(shown):
            yield (
                f"line {line}: {shown} is read as {shown.count(',') + 1} numbers, "
                "but its spacing suggests decimal commas; if so, write 1.5 for 1,5"
            )
