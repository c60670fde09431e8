"""Every documented way to install, each into a fresh environment and run from another folder."""

import os
import shutil
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement

FLIGHT = ("launch", "speed:=0", "duration:=2", "problem:=rate_damping.yaml", "bag:=bag")
INHERITED_ROS = ("_ROS_WHEELS_BOOTSTRAP_COMPLETE", "LD_LIBRARY_PATH", "PYTHONPATH", "ROS_STATIC_PEERS")
COLCON = ("colcon-bash", "colcon-ros", "colcon-test-result")


def installed_for(requirements):
    """The distributions here that these requirements bring in, without dmpc_ros itself."""
    found, pending = {}, list(map(Requirement, requirements))
    while pending:
        wanted = pending.pop()
        installed = distribution(wanted.name)
        for extra in ("", *wanted.extras):
            if (installed.name, extra) not in found:
                found[installed.name, extra] = installed
                needs = map(Requirement, installed.requires or [])
                pending += [
                    need for need in needs if not need.marker or need.marker.evaluate({"extra": extra})
                ]
    return [installed for (name, extra), installed in found.items() if name != "dmpc_ros" and not extra]


class Environment:
    """A virtual environment, as if activated.

    It starts with only what `requirements` declare, linked from the environment that runs the tests:
    downloading and unpacking that again would take a minute each time.
    """

    def __init__(self, folder, *requirements):
        self.path = path = folder / "venv"
        self.variables = {name: value for name, value in os.environ.items() if name not in INHERITED_ROS}
        self.variables |= {
            "PATH": f"{path}/bin:{os.environ['PATH']}",
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "ROS_DOMAIN_ID": str(1 + os.getpid() % 18),
            "ROS_LOG_DIR": str(path / "ros_log"),
        }
        self.run(sys.executable, "-m", "venv", "--without-pip", path, cwd=folder)
        (packages,) = path.glob("lib/python*/site-packages")
        for installed in installed_for(["pip", *requirements]):
            for file in installed.files:
                original, copy = file.locate(), Path(os.path.normpath(packages / file))
                if copy.parent != path / "bin" and original.is_file() and not copy.exists():
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    try:
                        os.link(original, copy)
                    except OSError:  # another file system
                        shutil.copy2(original, copy)

    def run(self, *words, cwd, status=0, **variables):
        done = subprocess.run(
            list(map(str, words)),
            cwd=cwd,
            env=self.variables | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=900,
        )
        assert done.returncode == status, done.stdout[-6000:]
        return done.stdout

    def install(self, *words, **variables):
        return self.run("python", "-m", "pip", "install", "--no-compile", *words, cwd=self.path, **variables)


def missing(source, copy, *folders):
    """The files of the repository `source`, in these folders, that are not at their place under `copy`."""
    listed = subprocess.run(["git", "ls-files", *folders], cwd=source, capture_output=True, text=True)
    assert listed.stdout
    return [name for name in listed.stdout.splitlines() if not (copy / name).is_file()]


def assert_whole(source, prefix):
    (package,) = prefix.glob("**/*-packages/dmpc_ros")
    assert not missing(source, package.parent, "dmpc_ros")
    assert not missing(source, prefix / "share/dmpc_ros", "action", "config", "launch", "msg")


@pytest.fixture(scope="module")
def source(root, tmp_path_factory):
    """A git repository of the files in this checkout, without anything built."""
    copy = tmp_path_factory.mktemp("workspace") / "src/dmpc_ros"
    built = shutil.ignore_patterns(".*", "__pycache__", "*.so", "*.egg-info", "build", "dist", "runs")
    shutil.copytree(root, copy, ignore=built)
    for generated in ("action", "msg"):
        shutil.rmtree(copy / "dmpc_ros" / generated, ignore_errors=True)
    git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-q", "--no-gpg-sign", "-m", "Snapshot"]):
        subprocess.run([*git, *words], check=True)
    return copy


@pytest.fixture(scope="module")
def builder(source, tmp_path_factory):
    """The tools that compile the messages. `make install` covers pip's fetching them by itself."""
    environment = Environment(tmp_path_factory.mktemp("builder"), "dmpc_ros[ros]", "build", "pytest")
    tools = ("setuptools>=77", *COLCON, "-r", source / "cmake/generators.txt")
    environment.install(*tools)
    return environment


def test_a_git_url_gives_the_library_and_the_cli_without_ros_or_a_compiler(source, tmp_path):
    environment = Environment(tmp_path, "dmpc_ros")
    output = environment.install(f"git+{source.as_uri()}", DMPC_ROS_LIBRARY_ONLY="1", CXX="no-compiler")
    assert "ros-rclpy" not in output
    assert_whole(source, environment.path)

    program = """
from dmpc_ros.bags.writer import BagWriter
from dmpc_ros.resources import config_path
with BagWriter("status") as bag:
    bag.add_topic("/status", "dmpc_ros/msg/ControllerStatus")
print(config_path("certificates/rate_damping.yaml"))
"""
    certificate = environment.run("python", "-c", program, cwd=tmp_path).strip()
    assert certificate.startswith(str(environment.path))
    environment.run("dmpc", "verify", certificate, cwd=tmp_path)
    environment.run("dmpc", "export-c", certificate, "-o", "exported", cwd=tmp_path)
    assert "the nodes need ROS" in environment.run("dmpc", "launch", cwd=tmp_path, status=2)


def test_a_wheel_built_from_the_sdist_flies_and_reports(builder, source, tmp_path):
    builder.run("python", "-m", "build", "--no-isolation", "--outdir", tmp_path, source, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*linux_x86_64.whl")  # `build` makes it from the sdist, not from the folder
    environment = Environment(tmp_path, "dmpc_ros[ros]")
    environment.install(f"{wheel}[ros]")
    assert_whole(source, environment.path)
    (sdist,) = tmp_path.glob("*.tar.gz")
    shutil.unpack_archive(sdist, tmp_path / "sdist")
    assert not missing(source, *(tmp_path / "sdist").iterdir())

    environment.run("dmpc", *FLIGHT, cwd=tmp_path)
    environment.run("dmpc", "analyze", "bag", "-o", "report.html", cwd=tmp_path)
    assert (tmp_path / "report.html").stat().st_size > 0
    assert "--params-file" in environment.run(environment.path / "lib/dmpc_ros/plant", cwd=tmp_path, status=2)


def test_colcon_builds_and_tests_the_package(builder, source, tmp_path):
    workspace = source.parents[1]
    prefix = {"AMENT_PREFIX_PATH": str(builder.path), "CMAKE_PREFIX_PATH": str(builder.path)}

    builder.run("colcon", "build", cwd=workspace, **prefix)
    assert_whole(source, workspace / "install/dmpc_ros")
    builder.run("colcon", "test", cwd=workspace, PYTEST_ADDOPTS="-k service_disables", **prefix)
    results = builder.run("colcon", "test-result", "--all", cwd=workspace)
    assert "ros.xunit.xml: 1 test, 0 errors, 0 failures, 0 skipped" in results

    script = f"source {workspace}/install/setup.bash && dmpc {' '.join(FLIGHT)}"
    assert f"reusing {workspace}/install" in builder.run("bash", "-c", script, cwd=tmp_path)
