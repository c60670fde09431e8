"""A certificate as ROS 2 parameters: dotted names, with scalars and flat lists of one type as values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import yaml

from dmpc_ros.certificate.content import COMPARISON_FUNCTIONS, Block, Content, Proof
from dmpc_ros.errors import InputError
from dmpc_ros.polynomial import Array, Exponents, Polynomial
from dmpc_ros.problem import Problem, values
from dmpc_ros.problem.reader import parse_yaml
from dmpc_ros.problem.system import about

FORMAT_VERSION = 1
MAX_BYTES = 16 << 20
_MAX_DEGREE = 16
_MAX_BLOCK = 500
_SCALARS = (
    "time_scale",
    "cost_scale",
    "barrier_gain",
    "hold_margin",
    "max_hold",
    "input_fraction",
    "input_weight_factor",
    "cancellation",
    "decay_time",
    "final_value",
)
_HEADER = (
    "# A dmpc_ros certificate, and a ROS 2 parameter file. Check it with `dmpc verify`; do not edit it.\n"
)


def _polynomial_tree(polynomial: Polynomial) -> dict[str, Any]:
    if not len(polynomial.coefficients):  # a ROS parameter cannot be an empty list
        return {"exponents": [0] * polynomial.n_variables, "coefficients": [0.0]}
    return {
        "exponents": polynomial.exponents.ravel().tolist(),
        "coefficients": polynomial.coefficients.tolist(),
    }


def _proof_tree(proof: Proof) -> dict[str, Any]:
    blocks = [(index, *block) for index, square in enumerate(proof) for block in square]
    return {
        "squares": [index for index, _, _ in blocks],
        "sizes": [len(basis) for _, basis, _ in blocks],
        "bases": [int(power) for _, basis, _ in blocks for power in basis.ravel()],
        "grams": [float(entry) for _, _, gram in blocks for entry in gram[np.triu_indices(len(gram))]],
    }


def to_text(problem: Problem, content: Content) -> str:
    keys = {
        key: np.ravel(value).tolist() if isinstance(value, list) else value
        for key, value in problem.to_dict().items()
    }
    if math.isinf(keys["disturbance_norm"]):
        keys["disturbance_norm"] = "infinity"
    tree = {
        "format_version": FORMAT_VERSION,
        "problem": keys,
        **{name: float(getattr(content, name)) for name in _SCALARS},
        "h": _polynomial_tree(content.h),
        "V": _polynomial_tree(content.V),
        "kappa": {f"u{i + 1}": _polynomial_tree(law) for i, law in enumerate(content.kappa)},
        **{name: [float(c) for c in content.comparison[name]] for name in COMPARISON_FUNCTIONS},
        "error_gains": {f"of_{name}": float(gain) for name, gain in content.error_gains.items()},
        "sampled_lyapunov": content.sampled_lyapunov.ravel().tolist(),
        "proof": {name: _proof_tree(proof) for name, proof in content.proofs.items()},
    }
    return _HEADER + yaml.dump(
        {"/**": {"ros__parameters": {"certificate": tree}}}, Dumper=_Dumper, sort_keys=False, width=110
    )


class _Dumper(yaml.SafeDumper):
    """Lists go on one wrapped line. Texts in them are quoted, or ROS would read `inf` or `y` as typed."""

    def represent_list(self, data: Any) -> Any:
        node = self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=True)
        for item, value in zip(node.value, data, strict=True):
            if isinstance(value, str):
                item.style = '"'
        return node


_Dumper.add_representer(list, _Dumper.represent_list)


def parse(text: str) -> Any:
    """Return the tree below `certificate` in a parameter file."""
    tree = parse_yaml(text)
    if isinstance(tree, dict) and "model" in tree:
        raise InputError("is a problem file, not a certificate; make one with `dmpc synthesize`")
    for key in ("/**", "ros__parameters", "certificate"):
        if not isinstance(tree, dict) or key not in tree:
            raise InputError(f"is not a certificate: the key {key} is missing")
        tree = tree[key]
    return tree


def nest(parameters: Mapping[str, Any]) -> Any:
    """Return the tree below `certificate` in a node's dotted parameters."""
    tree: dict[str, Any] = {}
    for name, value in parameters.items():
        *parents, last = name.split(".")
        branch = tree
        for parent in parents:
            branch = branch.setdefault(parent, {})
            if not isinstance(branch, dict):
                raise InputError(f"the parameter {parent} must not have a value of its own")
        branch[last] = value if isinstance(value, str) or not hasattr(value, "__len__") else list(value)
    if "certificate" not in tree:
        raise InputError("holds no certificate; pass one with --params-file")
    return tree["certificate"]


def _mapping(tree: Any) -> Mapping[str, Any]:
    if not isinstance(tree, Mapping):
        raise InputError("holds no keys; the file is cut short or damaged")
    return tree


def _entry(tree: Any, key: str) -> Any:
    if key not in _mapping(tree):
        raise InputError(f"missing key {key}; the file is cut short or damaged")
    return tree[key]


def _numbers(tree: Any, key: str, count: int | None = None) -> Array:
    entry = values.as_list(_entry(tree, key))
    try:
        numbers = np.array([float(value) for value in entry])
    except (TypeError, ValueError):
        raise InputError(f"{key}: must hold only numbers") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{key}: holds NaN or an infinity")
    if not len(numbers) or count not in (None, len(numbers)):
        raise InputError(f"{key}: has {len(numbers)} values, but needs {count or 'some'}")
    return numbers


def _integers(tree: Any, key: str, most: int, count: int | None = None) -> Exponents:
    numbers = _numbers(tree, key, count)
    if (numbers % 1).any() or numbers.min() < 0 or numbers.max() > most:
        raise InputError(f"{key}: must hold whole numbers from 0 to the limit of {most}")
    return numbers.astype(np.int64)


def _polynomial(tree: Any, key: str, n: int) -> Polynomial:
    branch = _entry(tree, key)
    with about(f"{key}:"):
        coefficients = _numbers(branch, "coefficients")
        exponents = _integers(branch, "exponents", _MAX_DEGREE, n * len(coefficients))
        polynomial = Polynomial(exponents.reshape(-1, n), coefficients)
        if polynomial.degree > _MAX_DEGREE:
            raise InputError(f"has degree {polynomial.degree}, above the limit of {_MAX_DEGREE}")
    return polynomial


def _proof(tree: Any) -> Proof:
    sizes = _integers(tree, "sizes", _MAX_BLOCK)
    squares = _integers(tree, "squares", 64, len(sizes))
    bases = _integers(tree, "bases", _MAX_DEGREE)
    if not sizes.all() or len(bases) % sizes.sum():
        raise InputError("bases: does not match sizes")
    triangles = sizes * (sizes + 1) // 2
    grams = np.split(_numbers(tree, "grams", triangles.sum()), np.cumsum(triangles))
    proof: list[list[Block]] = [[] for _ in range(squares.max() + 1)]
    blocks = np.split(bases.reshape(sizes.sum(), -1), np.cumsum(sizes))
    for index, basis, upper in zip(squares, blocks, grams, strict=False):
        gram = np.zeros((len(basis), len(basis)))
        gram[np.triu_indices(len(basis))] = upper
        proof[index].append((basis, gram + np.triu(gram, 1).T))
    return proof


def from_tree(tree: Any) -> tuple[Problem, Content]:
    version = _numbers(tree, "format_version", 1)[0]
    if version != FORMAT_VERSION:
        raise InputError(f"format_version: is {version:g}; this release reads {FORMAT_VERSION}, so upgrade")
    keys = _entry(tree, "problem")
    with about("problem:"):
        problem = Problem(keys)
    n = problem.n_states
    proofs = {}
    for name, branch in _mapping(_entry(tree, "proof")).items():
        with about(f"proof: {name}:"):
            proofs[name] = _proof(branch)
    gains = _entry(tree, "error_gains")
    scalars: dict[str, Any] = {name: float(_numbers(tree, name, 1)[0]) for name in _SCALARS}
    return problem, Content(
        **scalars,
        h=_polynomial(tree, "h", n),
        V=_polynomial(tree, "V", n),
        kappa=tuple(_polynomial(_entry(tree, "kappa"), f"u{i + 1}", n) for i in range(problem.n_inputs)),
        comparison={name: tuple(_numbers(tree, name).tolist()) for name in COMPARISON_FUNCTIONS},
        error_gains={name: float(_numbers(gains, f"of_{name}", 1)[0]) for name in problem.system.errors},
        sampled_lyapunov=_numbers(tree, "sampled_lyapunov", n * n).reshape(n, n),
        proofs=proofs,
    )
