"""Finds the problem files, certificates and message definitions that ship with the package."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path

from dmpc_ros.errors import InputError


def config_path(name: str) -> Path:
    """The shipped file `name`, such as "attitude.yaml" or "certificates/attitude.yaml"."""
    return _shipped(f"config/{name}")


def find(name: str, shipped_folders: Sequence[str] = ("", "vehicles/")) -> Path:
    """The user's file `name`, or else a shipped one of that name, with or without ".yaml"."""
    path = Path(name).expanduser()
    if path.exists() and not path.is_dir():
        return path.absolute()
    for folder, suffix in product(shipped_folders, ("", ".yaml")):
        with suppress(InputError):
            return config_path(folder + name + suffix)
    raise InputError(f"{name}: no such file, here or among those that ship with dmpc_ros")


def vehicles() -> dict[str, Path]:
    """The shipped vehicles' problem files, by name."""
    return {path.stem: path for path in sorted(config_path("vehicles/cubesat.yaml").parent.glob("*.yaml"))}


def message_path(name: str) -> Path:
    """The definition of the message `name`, such as "ControllerStatus"."""
    return _shipped(f"msg/{name}.msg")


def _shipped(relative: str) -> Path:
    above = Path(__file__).absolute().parents
    # A checkout has these files beside the package; pip and colcon put them in share/ under the prefix.
    for folder in (above[1], *(prefix / "share/dmpc_ros" for prefix in above)):
        if (folder / relative).is_file():
            return folder / relative
    raise InputError(f"{relative} is not one of the files that ship with dmpc_ros")
