"""Find the files of a bag in any of its forms, and read their raw messages, keeping what is whole.

`rosbags` refuses a folder without metadata.yaml, which is how a killed recorder leaves it, and gives nothing
of a file that is cut short. So it reads only the bags of ROS 1.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

import yaml

from dmpc_ros.bags import mcap_file, ros1_file, sqlite_file
from dmpc_ros.bags.mcap_file import zstd
from dmpc_ros.bags.messages import Message
from dmpc_ros.errors import InputError
from dmpc_ros.files import read_text

SQLITE_MAGIC = b"SQLite format 3\0"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd", ".bag")


class Storage:
    """The files of the bag at `path`. Once `messages` has run out, `damage` says what could not be read.

    A ROS 1 bag's messages are converted to CDR if their type is among `wanted`, and are otherwise empty.
    """

    def __init__(self, path: str | Path, wanted: Collection[str] = ()) -> None:
        self.path, self.wanted = Path(path), wanted
        self.damage: list[str] = []
        self.notes: list[str] = []
        try:
            self.files = self._find_files()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    def messages(self) -> Iterator[Message]:
        """Yield every message, in the order of recording."""
        for file in self.files:
            try:
                yield from self._read(file, file.name.removesuffix(".zstd"))
            except OSError as error:
                raise InputError(f"cannot read {file}: {error.strerror}") from None

    def _find_files(self) -> list[Path]:
        folder = self.path.parent if self.path.name == "metadata.yaml" else self.path
        if not folder.exists():
            raise InputError(
                f"{self.path} does not exist: give a bag's folder, or its .mcap, .db3 or .bag file"
            )
        if not folder.is_dir():
            if len(listed := _listed_files(folder.parent)) > 1 and folder.name in listed:
                self.notes.append(
                    f"This is one of {len(listed)} files of a bag; give the folder to judge all."
                )
            return [folder]
        names = {file.name for file in folder.iterdir() if file.name.lower().endswith(_SUFFIXES)}
        # Leave out macOS's side files, and a compressed copy that may not have been finished.
        names = {n for n in names if not (n.startswith("._") or n.endswith(".zstd") and n[:-5] in names)}
        if not names:
            inner = sorted({file.parent.name for end in _SUFFIXES for file in folder.glob(f"*/*{end}")})
            hint = f"; choose one of the bags inside it: {', '.join(inner[:10])}" if inner else ""
            raise InputError(f"{folder} is not a bag, as it holds no .mcap, .db3 or .bag file{hint}")
        parts = {_split_name(name): name for name in names}
        if len({stem for stem, _ in parts}) > 1 or len(parts) < len(names):
            listed = _listed_files(folder)
            if not listed or not listed <= names:
                raise InputError(f"{folder} holds several bags; choose one: {', '.join(sorted(names)[:10])}")
            parts = {_split_name(name): name for name in listed}
        numbers = [number for _, number in parts]
        expected = max(len(_listed_files(folder)), max(numbers) - min(numbers) + 1)
        if len(parts) < expected:
            self.damage.append(f"only {len(parts)} of the bag's {expected} files are in its folder")
        return [folder / parts[key] for key in sorted(parts)]

    def _read(self, path: Path, name: str) -> Iterator[Message]:
        with path.open("rb") as file:
            start = file.read(len(SQLITE_MAGIC))
            if start.startswith(mcap_file.MAGIC):
                yield from mcap_file.read(file, name, self.damage)
            elif start.startswith(SQLITE_MAGIC):
                yield from sqlite_file.read(path, name, self.damage)
            elif start.startswith(ZSTD_MAGIC):
                with tempfile.TemporaryDirectory() as folder:
                    self._unpack(path, Path(folder, "unpacked"))
                    yield from self._read(Path(folder, "unpacked"), name)
            elif start.startswith(b"#ROSBAG"):
                yield from ros1_file.read(path, name, self.damage, self.wanted)
            elif len(self.files) > 1 or not start:
                self.damage.append(f"{name} is {'unreadable' if start else 'empty'}")
            else:
                raise InputError(f"{self.path} is not a bag: {name} is not MCAP, SQLite or ROS 1")

    def _unpack(self, source: Path, target: Path) -> None:
        with zstd.open(source) as packed, target.open("wb") as plain:
            try:
                while block := packed.read1(2**20):
                    plain.write(block)
            except (EOFError, zstd.ZstdError):
                self.damage.append(f"{source.name} is cut short or damaged")


def _split_name(name: str) -> tuple[str, int]:
    """("run", 10) from run_10.mcap, the eleventh file of a split bag."""
    stem = name.removesuffix(".zstd").rpartition(".")[0]
    numbered = re.fullmatch(r"(.*)_(\d+)", stem)
    return (numbered[1], int(numbered[2])) if numbered else (stem, 0)


def _listed_files(folder: Path) -> set[str]:
    """The files that metadata.yaml names; none if it is absent or unreadable."""
    try:
        information = yaml.safe_load(read_text(folder / "metadata.yaml"))["rosbag2_bagfile_information"]
        return {Path(name).name for name in information["relative_file_paths"]}
    except (ValueError, yaml.YAMLError, KeyError, TypeError):
        return set()
