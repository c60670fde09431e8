"""A robot's inertia from its URDF: every link, as one rigid body."""

from dataclasses import dataclass
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.errors import InputError
from dmpc_ros.files import PathLike, read_text
from dmpc_ros.polynomial import Array
from dmpc_ros.problem import values
from dmpc_ros.problem.values import about

MAX_BYTES = 4 << 20
_MAX_LINKS = 2000
_XACRO = "is a xacro file; expand it first, with `xacro ROBOT.urdf.xacro > ROBOT.urdf`"


@dataclass(frozen=True, eq=False)
class Body:
    """All links together, in the frame of the root link and with every joint at zero."""

    root: str
    mass: float
    centre: Array  # of mass
    inertia: Array  # about the centre of mass
    moving_joints: tuple[str, ...]


class _Pose(NamedTuple):
    position: Array
    turn: Array  # the matrix from this frame to its parent's

    def then(self, inner: "_Pose") -> "_Pose":
        return _Pose(self.position + self.turn @ inner.position, self.turn @ inner.turn)


def read_urdf(path: PathLike) -> Body:
    text = read_text(path, MAX_BYTES)
    with about(f"{path}:"):
        robot = _parse(text)
        links = {link.get("name", ""): link for link in robot.findall("link")}
        if not 0 < len(links) <= _MAX_LINKS:
            raise InputError(f"has {len(links)} links, but needs 1 to {_MAX_LINKS}")
        if len(links) < len(robot.findall("link")):
            raise InputError("has two links of the same name")
        poses = _poses(links, robot.findall("joint"))
        parts = []
        for name, link in links.items():
            with about(f"link {name}:"):
                parts += [_part(inertial, poses[name]) for inertial in link.findall("inertial")[:1]]
        mass = sum(part[0] for part in parts)
        if not mass:
            raise InputError("has no link with an <inertial> of some mass")
    centre, inertia = np.sum([m * position for m, position, _ in parts], axis=0) / mass, np.zeros((3, 3))
    for m, position, own in parts:
        arm = position - centre
        inertia += own + m * (arm @ arm * np.eye(3) - np.outer(arm, arm))
    moving = [joint.get("name", "") for joint in robot.findall("joint") if joint.get("type") != "fixed"]
    return Body(next(iter(poses)), mass, centre, (inertia + inertia.T) / 2, tuple(moving))


def _parse(text: str) -> Element:
    if "<!ENTITY" in text or "<!ATTLIST" in text:
        raise InputError(
            "defines XML entities or defaults, which a URDF has no use for; write their values out"
        )
    # Namespaces are left as text, since Gazebo's plugins often do not declare theirs.
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"not valid XML: {error}") from None
    robot = builder.close()
    for element in robot.iter():
        if element.tag.startswith("xacro:") or any("${" in value for value in element.attrib.values()):
            raise InputError(_XACRO)
    if robot.tag != "robot":
        raise InputError(f"is not a URDF: it begins with <{robot.tag}>, not <robot>")
    return robot


def _poses(links: dict[str, Element], joints: list[Element]) -> dict[str, _Pose]:
    """Return each link's pose in the root link's frame, the root first."""
    children: dict[str, list[tuple[str, _Pose]]] = {name: [] for name in links}
    roots = dict.fromkeys(links)
    for joint in joints:
        with about(f"joint {joint.get('name', '')}:"):
            parent, child = (_attribute(joint, end, "link") for end in ("parent", "child"))
            for name in (parent, child):
                if name not in links:
                    raise InputError(f"names the link {name}, which is not defined")
            if child not in roots:
                raise InputError(f"gives the link {child} a second parent")
            del roots[child]
            children[parent].append((child, _origin(joint)))
    if len(roots) > 1:
        raise InputError(f"no joint connects the links {' and '.join(list(roots)[:2])}")
    poses, waiting = dict.fromkeys(roots, _Pose(np.zeros(3), np.eye(3))), list(roots)
    while waiting:
        parent = waiting.pop()
        for child, origin in children[parent]:
            poses[child] = poses[parent].then(origin)
            waiting.append(child)
    if len(poses) < len(links):
        raise InputError("its joints form a loop")
    return poses


def _part(inertial: Element, link: _Pose) -> tuple[float, Array, Array]:
    """Return a link's mass, its centre, and its inertia about that centre in the root's axes."""
    pose, typed, tensor = (
        link.then(_origin(inertial)),
        _attribute(inertial, "mass", "value"),
        np.zeros((3, 3)),
    )
    with about("mass:"):
        mass = values.positive(typed, or_zero=True)
    for i, j in zip(*np.triu_indices(3)):
        name = f"i{'xyz'[i]}{'xyz'[j]}"
        typed = _attribute(inertial, "inertia", name, None if i == j else "0")
        with about(f"{name}:"):
            tensor[i, j] = tensor[j, i] = values.number(typed, tiny_is_zero=True)
    if tensor.diagonal().min() < 0:
        raise InputError("has a negative moment of inertia")
    return mass, pose.position, pose.turn @ tensor @ pose.turn.T


def _origin(element: Element) -> _Pose:
    triples = []
    for name in ("xyz", "rpy"):
        with about(f"origin: {name}:"):
            triples.append(np.array(values.vector(_attribute(element, "origin", name, "0 0 0"), 3)))
    return _Pose(triples[0], rotation.rotate(rotation.quaternion_from_euler(triples[1]), np.eye(3)).T)


def _attribute(element: Element, tag: str, name: str, default: str | None = None) -> str:
    child = element.find(tag)
    value = default if child is None else child.get(name, default)
    if value is None:
        raise InputError(f'lacks <{tag} {name}="..."/>')
    return value
