"""A certificate as ROS 2 parameters: dotted names, with scalars and flat lists of one type as values."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import yaml

from dmpc_ros.certificate.content import (
    COMPARISON_FUNCTIONS,
    FORMAT_VERSION,
    Block,
    Content,
    Faces,
    Proof,
    Tracking,
    Tube,
)
from dmpc_ros.certificate.largest import Largest
from dmpc_ros.errors import InputError
from dmpc_ros.polynomial import Array, Exponents, Polynomial
from dmpc_ros.problem import Problem, values
from dmpc_ros.problem.spelling.yaml_tree import parse_yaml
from dmpc_ros.problem.values import about

MAX_BYTES = 16 << 20
_MAX_DEGREE = 16
_MAX_BLOCK = 500
_MAX_BARRIERS = 64
_MAX_TERMS = 20_000
_MAX_PROOFS = 500
_MAX_BLOCKS = 20_000  # in all proofs together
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
_ROWS = ("offsets", "floors", "caps", "edges", "slack", "entry")
# The length of each entry of a section; 0 is a single number.
_FACES = {"model_error": 3, "momentum_bound": 0, "stiffness": 0}
_TRACKING = {"gain": 0, "slope": 0}
_TUBE = dict.fromkeys(("angle", "seen_angle", "level", "smoothing"), 0)
_TUBE |= dict.fromkeys(("seen_rate", "rate", "acceleration"), 3)
_TUBE |= dict.fromkeys(("sliding", "turn", "model_error"), 4)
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


def _section_tree(section: Any, names: Iterable[str]) -> dict[str, Any]:
    return {name: np.asarray(getattr(section, name), dtype=float).tolist() for name in names}


def _barrier_tree(content: Content) -> dict[str, Any]:
    barriers, faces, tracking = [*map(_polynomial_tree, content.barriers)], content.faces, content.tracking
    if content.format_version == 1:
        return {"h": barriers[0]}
    tree: dict[str, Any] = {"barriers": {f"h{i + 1}": h for i, h in enumerate(barriers)}}
    if faces:
        tree["faces"] = _section_tree(faces, [*_ROWS, *_FACES]) | {
            "regulator": faces.regulator.to_parameters()
        }
    if tracking:
        tree["tracking"] = _section_tree(tracking, _TRACKING)
        if tracking.tube:
            tree["tracking"]["tube"] = _section_tree(tracking.tube, _TUBE)
    return tree


def to_text(problem: Problem, content: Content) -> str:
    tree = {
        "format_version": content.format_version,
        "problem": problem.to_parameters(),
        **{name: float(getattr(content, name)) for name in _SCALARS},
        **_barrier_tree(content),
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
    if not tree:
        raise InputError("is empty; make a certificate with `dmpc synthesize`")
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


def _numbers(tree: Any, key: str, count: int | None = None, most: float = math.inf) -> Array:
    entry = values.as_list(_entry(tree, key))
    if len(entry) > most:
        raise InputError(f"{key}: has {len(entry)} values, above the limit of {most}")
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
        coefficients = _numbers(branch, "coefficients", most=_MAX_TERMS)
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


def _proofs(tree: Any) -> dict[str, Proof]:
    if len(_mapping(tree)) > _MAX_PROOFS:
        raise InputError(f"has {len(tree)} conditions, above the limit of {_MAX_PROOFS}")
    proofs, blocks = {}, 0
    for name, branch in tree.items():
        with about(f"{name[:80]}:"):
            blocks += len(values.as_list(_entry(branch, "sizes")))
            if blocks > _MAX_BLOCKS:
                raise InputError(f"brings the Gram blocks above the limit of {_MAX_BLOCKS} in all")
            proofs[name] = _proof(branch)
    return proofs


def _section(tree: Any, lengths: Mapping[str, int]) -> dict[str, Any]:
    read = {name: _numbers(tree, name, length or 1) for name, length in lengths.items()}
    return {name: numbers if lengths[name] else float(numbers[0]) for name, numbers in read.items()}


def _problem(tree: Any, key: str) -> Problem:
    keys = _entry(tree, key)
    with about(f"{key}:"):
        return Problem.from_parameters(keys)


def _barriers(tree: Any, problem: Problem) -> dict[str, Any]:
    """Read what format 2 holds in place of format 1's single h."""
    listed = _mapping(_entry(tree, "barriers"))
    with about("barriers:"):
        if not 1 <= len(listed) <= _MAX_BARRIERS:
            raise InputError(f"must hold 1 to {_MAX_BARRIERS} polynomials")
        barriers = [_polynomial(listed, f"h{i + 1}", problem.n_states) for i in range(len(listed))]
    found: dict[str, Any] = {"h": Largest(barriers) if len(barriers) > 1 else barriers[0]}
    if "faces" in tree:
        with about("faces:"):
            keys = _mapping(_entry(tree["faces"], "regulator"))
            if not problem.is_spacecraft or keys.get("model") != problem.model or "state_constraints" in keys:
                raise InputError(
                    "regulator: must be a spacecraft of the problem's model, with no constraints"
                )
            regulator = _problem(tree["faces"], "regulator")
            rows = _section(tree["faces"], dict.fromkeys(_ROWS, len(barriers)) | _FACES)
            found["faces"] = Faces(**rows, regulator=regulator)
    if "tracking" in tree:
        with about("tracking:"):
            gains, tube = _section(tree["tracking"], _TRACKING), tree["tracking"].get("tube")
            found["tracking"] = Tracking(
                **gains, tube=None if tube is None else Tube(**_section(tube, _TUBE))
            )
    return found


def from_tree(tree: Any) -> tuple[Problem, Content]:
    version = _numbers(tree, "format_version", 1)[0]
    if version not in (1, FORMAT_VERSION):
        raise InputError(
            f"format_version: is {version:g}; this release reads 1 and {FORMAT_VERSION}, so upgrade"
        )
    problem = _problem(tree, "problem")
    n = problem.n_states
    stored = _entry(tree, "proof")
    with about("proof:"):
        proofs = _proofs(stored)
    gains = _entry(tree, "error_gains")
    scalars: dict[str, Any] = {name: float(_numbers(tree, name, 1)[0]) for name in _SCALARS}
    with about("input_weight_factor:"):
        values.positive(scalars["input_weight_factor"])
    return problem, Content(
        **scalars,
        **({"h": _polynomial(tree, "h", n)} if version == 1 else _barriers(tree, problem)),
        format_version=int(version),
        V=_polynomial(tree, "V", n),
        kappa=tuple(_polynomial(_entry(tree, "kappa"), f"u{i + 1}", n) for i in range(problem.n_inputs)),
        comparison={
            name: tuple(_numbers(tree, name, most=_MAX_DEGREE // 2).tolist()) for name in COMPARISON_FUNCTIONS
        },
        error_gains={name: float(_numbers(gains, f"of_{name}", 1)[0]) for name in problem.system.errors},
        sampled_lyapunov=_numbers(tree, "sampled_lyapunov", n * n).reshape(n, n),
        proofs=proofs,
    )
