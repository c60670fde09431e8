"""Decide which topic of a bag plays which role."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from dmpc_ros.bags import messages as types
from dmpc_ros.bags.streams import Bag, Stream
from dmpc_ros.errors import InputError


class Role(NamedTuple):
    types: tuple[str, ...]
    field: str
    needs: str = ""  # a pattern that the name of a topic must match to be found unasked
    refuses: str = "^$"  # and one that it must not


_WISH = "target|goal|setpoint|desired"
_NOT_MEASURED = f"{_WISH}|reference|cmd|command|initialpose"
_NOT_A_RATE = "torque|force|disturbance|accel|magnet|^mag$|gravity|position|linear|rpy|euler"
ROLES = {
    "rate": Role(
        (types.VECTOR, types.IMU, types.ODOMETRY, types.TWIST), "vector", "", f"{_NOT_MEASURED}|{_NOT_A_RATE}"
    ),
    "attitude": Role(
        (types.QUATERNION, types.IMU, types.ODOMETRY, types.POSE), "orientation", "", _NOT_MEASURED
    ),
    "torque": Role((types.WRENCH,), "vector", "", "disturbance|nominal"),
    "target": Role((types.QUATERNION, types.POSE), "orientation", _WISH),
    "status": Role((types.STATUS,), "mode"),
    "disturbance": Role((types.WRENCH,), "vector", "disturbance"),
    "certificate": Role((types.STRING,), "text"),
}
# These go only to a topic of just that name beside the spacecraft's others, as does "cones/NAME".
NAMED_ROLES = {
    "target_motion": Role((types.ODOMETRY,), "orientation"),
    "joint_states": Role((types.JOINTS,), "velocity"),
    "wheel_commands": Role((types.NUMBERS,), "numbers"),
}
CONES = "cones/"


def find_topics(bag: Bag, chosen: Mapping[str, str], namespace: str = "") -> dict[str, Stream]:
    """Return the stream of each role that the bag has; always one for "rate".

    `chosen` names the topics of some roles. Any other role goes to the topic named after it or, failing
    that, to the only topic that could play it. More than one is an `InputError` that lists them.
    """
    if not bag.topics:
        raise InputError("; ".join([f"{bag.path} holds no messages", *bag.damage]))
    found = {role: _named(bag, role, topic, namespace) for role, topic in chosen.items()}
    scope = _absolute(namespace).rstrip("/") + "/"
    streams = [stream for stream in bag.streams if _absolute(stream.topic).startswith(scope)]
    named = [(stream, *place) for stream in streams if (place := _named_role(stream))]
    streams = [stream for stream in streams if not _named_role(stream)]
    for role in ROLES:
        if role not in found and (candidates := _candidates(role, streams, found)):
            if len(candidates) > 1:
                names = ", ".join(f"{stream.topic} ({_short(stream.type)})" for stream in candidates)
                several = len({_parent(stream) for stream in candidates}) > 1
                cure = f"--{role}-topic" + (", or a spacecraft with --namespace" if several else "")
                raise InputError(f"{bag.path}: the {role} could be any of {names}. Choose one with {cure}")
            found[role] = candidates[0]
        if "rate" not in found:
            kinds = ", ".join(map(_short, ROLES["rate"].types))
            where = f" under {scope}" if namespace else ""
            cure = f"Name a topic ({kinds}) with --rate-topic"
            raise InputError(f"{bag.path}: found no body rate{where}. {cure}. {_listing(bag)}")
    homes = [_parent(found[role]) for role in ("status", "torque", "rate") if role in found]
    for home in homes:
        found = {role: stream for stream, where, role in named if where == home} | found
    return dict(sorted(found.items(), key=lambda item: item[0] not in ROLES))


def _named_role(stream: Stream) -> tuple[str, str] | None:
    """The namespace and the role of a topic that is known by its name alone."""
    parent, _, leaf = _absolute(stream.topic).rpartition("/")
    if stream.type == types.VECTOR and f"{parent}/".endswith(f"/{CONES}"):
        return parent.rpartition("/")[0], CONES + leaf
    return (parent, leaf) if leaf in NAMED_ROLES and _can_play(stream, leaf) else None


def possible_targets(bag: Bag, found: Mapping[str, Stream], namespace: str = "") -> list[str]:
    """The quaternion topics left without a role, of which one may be a target under a name of its own."""
    scope = _absolute(namespace).rstrip("/") + "/"
    return [
        stream.topic
        for stream in bag.streams
        if stream.type == types.QUATERNION
        and _absolute(stream.topic).startswith(scope)
        and _leaf(stream) != "attitude"
        and not any(stream is taken for taken in found.values())
    ]


def _candidates(role: str, streams: list[Stream], found: Mapping[str, Stream]) -> list[Stream]:
    rule = ROLES[role]
    # A namespace with a rate topic that was passed over belongs to another spacecraft.
    others = {_parent(s) for s in streams if _leaf(s) == "rate" and found.get("rate", s) is not s}
    others -= {_parent(stream) for stream in found.values()}
    able = [s for s in streams if _can_play(s, role) and _parent(s) not in others]
    if role == "certificate":
        able = [s for s in able if any("ros__parameters" in text for text in set(s.fields["text"]))]
    whole_state = [s for s in able if any(s is found.get(part) for part in ("rate", "attitude"))]
    if whole_state and role in ("rate", "attitude"):  # an IMU or odometry topic that gives the other half
        return whole_state
    able = [s for s in able if not any(s is taken for taken in found.values())]
    able = [s for s in able if _leaf(s) == role] or [
        s for s in able if re.search(rule.needs, s.topic.lower()) and not re.search(rule.refuses, _leaf(s))
    ]
    return [s for s in able if "rate" in found and _parent(s) == _parent(found["rate"])] or able


def _named(bag: Bag, role: str, topic: str, namespace: str) -> Stream:
    rule = _rule(role)
    name = topic if topic.startswith("/") else _absolute(f"{namespace.strip('/')}/{topic}")
    for stream in bag.streams:
        if _absolute(stream.topic) == name and _can_play(stream, role):
            return stream
    kinds = " or ".join(map(_short, rule.types))
    raise InputError(f"{bag.path}: {name} has no {kinds} message that gives the {role}. {_listing(bag)}")


def _rule(role: str) -> Role:
    roles = ROLES | NAMED_ROLES
    if role.startswith(CONES):
        return Role((types.VECTOR,), "vector")
    if role not in roles:
        raise InputError(f"{role!r} is not a role of a topic; the roles are {', '.join(roles)}, {CONES}NAME")
    return roles[role]


def _can_play(stream: Stream, role: str) -> bool:
    return stream.type in _rule(role).types and _rule(role).field in stream.fields


def _listing(bag: Bag, most: int = 30) -> str:
    names = [f"{topic} ({_short(kind)})" for topic, kind in sorted(bag.topics.items())]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return f"The bag has {', '.join(names[:most])}{more}"


def _absolute(name: str) -> str:
    return "/" + name.lstrip("/")


def _parent(stream: Stream) -> str:
    return _absolute(stream.topic).rpartition("/")[0]


def _leaf(stream: Stream) -> str:
    return stream.topic.rpartition("/")[2].lower()


def _short(message_type: str) -> str:
    return message_type.rpartition("/")[2]
