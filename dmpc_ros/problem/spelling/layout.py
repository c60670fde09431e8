"""Find a problem's keys in a file, wherever a ROS parameter file or a slip of indentation has put them."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from dmpc_ros.errors import InputError

_MARKS = {"model", "inertia", "rate_limit_deg_s", "disturbance_bound", "control_rate_hz"}


def unwrapped(tree: Any, known: Collection[str]) -> Any:
    """Return the mapping that holds `known` keys: the file itself, or what stands under a node's name."""
    if not isinstance(tree, dict) or _MARKS & tree.keys():
        found = {"": tree}
    else:
        found = dict(_holders(tree, "", known)) or {"": tree}
    if len(found) > 1:
        raise InputError(f"has a problem's keys in several places ({', '.join(list(found)[:5])}); keep one")
    (keys,) = found.values()
    if not isinstance(keys, dict):
        return keys
    return nested({key: value for key, value in keys.items() if key != "use_sim_time"})


def _holders(tree: dict[str, Any], path: str, known: Collection[str]) -> Iterator[tuple[str, Any]]:
    if isinstance(tree.get("certificate"), dict):
        raise InputError("is a certificate, not a problem file")
    if any(key.partition(".")[0] in known for key in tree):
        yield path, tree
        return
    for key, branch in tree.items():
        if isinstance(branch, dict):
            yield from _holders(branch, f"{path} {key}:".strip(), known)


def nested(keys: dict[str, Any]) -> dict[str, Any]:
    """Turn ROS's `synthesis.solver: scs` into `synthesis: {solver: scs}`."""
    result = {key: value for key, value in keys.items() if "." not in key}
    for key in (key for key in keys if "." in key):
        *parents, last = key.split(".", 2)
        branch = result
        for parent in parents:
            branch[parent] = branch.get(parent) or {}
            branch = branch[parent]
            if not isinstance(branch, dict):
                raise InputError(f"{key}: {parent} already has a value; keep one")
        if last in branch:
            raise InputError(f"duplicate key {key}; keep one")
        branch[last] = keys[key]
    return result


def check_places(
    raw: Mapping[str, Any], top: Collection[str], sections: Mapping[str, Collection[str]]
) -> None:
    """Refuse a known key that stands at the wrong level, saying where it belongs."""
    homes = {
        key: f"indented under `{name}:`" for name, keys in sections.items() if name in top for key in keys
    }
    for key in raw:
        if key not in top and key in homes:
            raise InputError(f"{key}: belongs {homes[key]}")
    homes |= dict.fromkeys(top, "at the top level; remove its indentation")
    for name, keys in sections.items():
        for key in raw[name] if isinstance(raw.get(name), Mapping) else ():
            if key not in keys and key in homes:
                raise InputError(f"{name}: {key}: belongs {homes[key]}")
