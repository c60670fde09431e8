"""The pip build: the Python package and its data, plus the ROS messages where PyPI has ROS to build them."""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCE = Path(__file__).resolve().parent


def builds_messages() -> bool:
    """Whether the ROS wheels exist for this Python, and no other ROS or wish of the user's rules them out."""
    return (
        (sys.platform, platform.machine(), platform.libc_ver()[0]) == ("linux", "x86_64", "glibc")
        and sys.implementation.name == "cpython"
        and sys.version_info < (3, 15)
        and not os.environ.get("ROS_DISTRO")
        and os.environ.get("DMPC_ROS_LIBRARY_ONLY") != "1"
    )


def shared_files() -> list[tuple[str, list[str]]]:
    """The configs, launch files and message definitions, bound for share/dmpc_ros as in any ROS package."""
    patterns = ("package.xml", "config/**/*.yaml", "launch/*.launch.py", "msg/*.msg", "action/*.action")
    paths = [path for pattern in patterns for path in sorted(Path().glob(pattern))]
    return [(str("share/dmpc_ros" / path.parent), [str(path)]) for path in paths]


class BuildMessages(build_ext):
    """Runs the CMake build that colcon runs, and moves what it generates into the wheel."""

    def run(self) -> None:
        if not shutil.which(os.environ.get("CXX", "c++").split()[0]):
            sys.exit(
                "dmpc_ros needs a C++ compiler to build its ROS messages (apt install g++). "
                "For the library and the CLI alone, set DMPC_ROS_LIBRARY_ONLY=1."
            )
        staged = Path(self.build_temp, "staged").resolve()
        shutil.rmtree(staged, ignore_errors=True)
        self.run_cmake(staged)

        (generated,) = staged.glob("lib/python*/*-packages/dmpc_ros")
        package = Path(SOURCE if self.editable_mode else self.build_lib, "dmpc_ros")
        for path in [*generated.glob("*.so"), *generated.glob("msg/*.py"), *generated.glob("action/*.py")]:
            (package / path.relative_to(generated)).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(path, package / path.relative_to(generated))

        # With these the environment is an ament prefix, in which ROS tools find the package.
        for pattern in ("lib/*.so", "lib/dmpc_ros/*", "share/ament_index/*/*/*"):
            for path in staged.glob(pattern):
                self.distribution.data_files.append((str(path.parent.relative_to(staged)), [str(path)]))
        if self.editable_mode:  # an editable install would leave them out
            self.run_command("install_data")

    def run_cmake(self, staged: Path) -> None:
        generators = Path(find_spec("rosidl_adapter").origin)
        prefix = next(str(folder.parent) for folder in generators.parents if folder.name in ("lib", "lib64"))
        environment = os.environ | {"AMENT_PREFIX_PATH": prefix, "CMAKE_PREFIX_PATH": prefix}
        options = [
            "-GNinja",
            "-DBUILD_TESTING=OFF",
            "-DCMAKE_BUILD_TYPE=Release",
            f"-DCMAKE_INSTALL_PREFIX={staged}",
            f"-DPython3_EXECUTABLE={sys.executable}",
        ]
        with tempfile.TemporaryDirectory() as folder:
            # CMake refuses NumPy's headers from a .venv inside the source folder, so it is given a link.
            Path(folder, "source").symlink_to(SOURCE)
            for arguments in (["-Ssource", "-Bbuild", *options], ["--build", "build", "--target", "install"]):
                subprocess.run(["cmake", *arguments], cwd=folder, env=environment, check=True)

    def get_outputs(self) -> list[str]:
        return []

    def get_output_mapping(self) -> dict[str, str]:
        return {}


messages = {
    "setup_requires": (SOURCE / "cmake/generators.txt").read_text().splitlines(),
    "ext_modules": [Extension("dmpc_ros.msg", sources=[])],  # makes it a platform wheel
    "cmdclass": {"build_ext": BuildMessages},
}
setup(
    version=ElementTree.parse(SOURCE / "package.xml").findtext("version"),
    data_files=shared_files(),
    **(messages if builds_messages() else {}),
)
