"""Turn what was pasted from MATLAB, Python or a page into YAML with the same meaning. No line moves."""

import re
from collections.abc import Collection

from dmpc_ros.problem.spelling.notation import depths
from dmpc_ros.problem.spelling.yaml_tree import plain_text

# A % after a number may be a percentage, so it begins a comment only after a bracket or a semicolon.
_COMMENT = re.compile(r"(?:^|(?<=[\]);']))[ \t]*%(?!YAML |TAG )|(?:^|[ \t])//|^```", re.MULTILINE)
# A key's whole value, made of numbers, brackets and comments alone.
_BRACKETED = re.compile(
    r"^([ \t]*[\w.]+:(?:[ \t]*(?:#.*)?\n)?[ \t]*)"
    r"([\[{](?:[-+*.\deE,;\s\[\]{}]|#.*\n)*[\]}](?:\.T|\.?'|;| *\.?[*/] *[-+.\deE]+)*)"
    r"(?=[ \t]*(?:#.*)?$)",
    re.MULTILINE,
)


def mended(text: str, keys: Collection[str]) -> str:
    text = _COMMENT.sub(" #", plain_text(text))
    text = re.sub(r"(?m)^([ \t]*[\w/*]+:) +ros__parameters:", r"\1", text)  # two keys on one line
    # `key = 1` and `key:1`
    text = re.sub(rf"(?m)((?:^|[{{,])[ \t]*(?:{'|'.join(keys)})) *(?:=(?![<>=])|:(?=\S)) *", r"\1: ", text)
    text = re.sub(r"\|([^|\n]{1,200})\|(?= *=?<)", r"abs(\1)", text)  # to YAML, | begins a block of text
    return _BRACKETED.sub(_quoted, text)


def _quoted(match: re.Match[str]) -> str:
    """Put quotes round a vector or a matrix that YAML would refuse or misread."""
    value = re.sub("#.*", "", match[2])
    rows = re.sub(r"(?<=\d)(?=[ \t]*\n\s*[-+.\d])", ";", value)  # MATLAB ends a row with the line
    *inside, at_end = depths(value)
    foreign = rows != value or 0 in inside or re.search(r";|\{\s*[^\s}]|\]\s*\[", value)
    return f'{match[1]}"{rows}"' if foreign and not at_end else match[0]
