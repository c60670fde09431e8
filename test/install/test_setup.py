"""What `make` installs on a machine that lacks it. The machine is a folder of stand-ins, apt among them."""

import shutil
import subprocess

import pytest

TO_RUN = ["g++", "python3-venv", "python3-dev"]
TO_TEST = ["git", "cmake", "gcc-arm-none-eabi", "libnewlib-arm-none-eabi", "qemu-system-arm"]
PROGRAMS = {"gcc-arm-none-eabi": "arm-none-eabi-gcc", "python3-venv": "python3"}


class Machine:
    def __init__(self, root, folder):
        self.folder = folder
        shutil.copytree(root / "tools", folder / "tools")
        shutil.copy(root / "Makefile", folder)
        (folder / "bin").mkdir()
        for name in ("bash", "cp", "date", "env", "grep", "make", "touch", "uname"):
            (folder / "bin" / name).symlink_to(shutil.which(name))
        (folder / "os-release").write_text("ID=debian\n")
        (folder / "Python.h").touch()
        for package in (*TO_RUN, *TO_TEST, "chromium"):
            found = f"{folder}/Python.h" if "arm" in package else folder  # where libc.a or the headers are
            self.program(f"apt/{package}/{PROGRAMS.get(package, package)}", f"echo {found}")
        self.program(
            "bin/apt-get", 'for p; do if [ -d "apt/$p" ]; then cp apt/$p/* bin; echo $p >>log; fi; done'
        )
        self.program("bin/id", "echo 1000")
        self.program("bin/sudo", 'exec "$@"')
        self.program(".venv/bin/playwright", 'echo "playwright $*" >>log')

    def program(self, path, script):
        file = self.folder / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"#!/bin/sh\n{script}\n")
        file.chmod(0o755)

    def run(self, *words):
        """Give the exit status, what was said, and what was installed."""
        (self.folder / "log").write_text("")
        variables = {"PATH": str(self.folder / "bin"), "OS_RELEASE": "os-release"}
        done = subprocess.run(words, cwd=self.folder, env=variables, capture_output=True, text=True)
        return done.returncode, done.stdout + done.stderr, (self.folder / "log").read_text().splitlines()

    def setup(self, stage):
        return self.run("bash", "tools/setup.sh", stage)


@pytest.fixture
def machine(root, tmp_path):
    return Machine(root, tmp_path)


def test_debian_gets_what_it_lacks_once_and_is_told(machine):
    status, said, installed = machine.setup("run")
    assert (status, installed) == (0, TO_RUN) and "Installing with sudo apt-get" in said
    status, said, installed = machine.run("make", "test-programs")
    assert (status, installed) == (0, [*TO_TEST, "chromium"])
    assert all(f"  {package} " in said for package in installed)
    assert machine.setup("test") == machine.setup("browser") == (0, "", [])


def test_ubuntu_gets_playwrights_browser_in_place_of_the_snap(machine):
    (machine.folder / "os-release").write_text("ID=ubuntu\nID_LIKE=debian\n")
    machine.program("bin/chromium-browser", "echo requires the chromium snap; exit 1")
    assert machine.setup("test")[::2] == (0, [*TO_RUN, *TO_TEST])
    status, said, installed = machine.setup("browser")
    assert (status, installed) == (0, ["playwright install --with-deps --only-shell chromium"])
    assert "Installing" in said and machine.setup("browser") == (0, "", [])


@pytest.mark.parametrize(("absent", "advice"), [("apt-get", "named here as on Debian"), ("sudo", "As root")])
def test_a_machine_that_cannot_install_is_told_what_it_needs(machine, absent, advice):
    (machine.folder / "bin" / absent).unlink()
    status, said, installed = machine.setup("run")
    assert (status, installed) == (1, []) and advice in said and all(name in said for name in TO_RUN)


def test_a_compiler_that_apt_does_not_bring_is_named(machine):
    status, said, _ = machine.run("make", "test-programs", "CXX=no-compiler")
    assert status and "Still missing" in said and "CXX=no-compiler" in said


def test_an_old_python_stops_everything(machine):
    machine.program("bin/python3", "exit 1")
    status, said, installed = machine.setup("test")
    assert (status, installed) == (1, []) and "Python 3.10 to 3.14" in said
