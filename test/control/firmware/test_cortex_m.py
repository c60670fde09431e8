"""The exported C under QEMU, on a Cortex-M4 and a Cortex-M7, against Python."""

import re

import numpy as np
import pytest
from control.firmware.board import MODES, run
from control.firmware.flights import flight, tour

from dmpc_ros import Controller

BUILDS = [(name, "Cortex-M7") for name in ("attitude", "box", "coupled", "cones", "polynomial_attitude")]
BUILDS += [("attitude", "Cortex-M4"), ("cones", "Cortex-M4")]
each_build = pytest.mark.parametrize(("certificate", "core"), BUILDS, indirect=["certificate"])


@each_build
def test_it_passes_its_self_test_and_flies_closed_loops_as_python_does(certificate, core, exported, built):
    build, problem = built(certificate, core), certificate.problem
    assert build.selftest() == (0, pytest.approx(1000, abs=8))
    for given, commands in (
        flight(certificate, exported(certificate), seed=1, periods=1200, start="edge"),
        tour(certificate, exported(certificate), seed=1, periods=60),
    ):
        output = build.update(given)["output"]
        assert MODES[output["mode"]].tolist() == [command.mode for command in commands]
        torques = [command.torque for command in commands]
        assert np.max(np.abs(output["torque"] - torques) / problem.input_limits) <= 1e-6


@pytest.mark.parametrize("core", ["Cortex-M4", "Cortex-M7"])
def test_the_bare_step_is_pythons(attitude_certificate, core, built, edge_states):
    states = edge_states(attitude_certificate, 500)
    states[::7] *= 1.2
    results = built(attitude_certificate, core).step(states)
    commands = list(map(Controller(attitude_certificate, "exact").step, states))
    assert MODES[results["returned"].astype(int)].tolist() == [command.mode for command in commands]
    assert results["torque"] == pytest.approx(np.array([c.torque for c in commands]), abs=1e-6 * 0.012)


@each_build
def test_it_has_no_heap_no_variables_and_a_fixed_stack(certificate, core, built):
    folder = built(certificate, core).folder
    symbols = [line.split()[-2:] for line in run(folder, "arm-none-eabi-nm", "dmpc.o").splitlines()]
    allowed = r"sqrt|sin|cos|atan2|floor|ceil|mem(cpy|set)|__aeabi_\w+"
    assert not [name for kind, name in symbols if kind == "U" and not re.fullmatch(allowed, name)]
    assert {kind for kind, _ in symbols} <= set("UTtr")
    assert all(line.endswith("static") for line in (folder / "dmpc.su").read_text().splitlines())


def test_the_default_controller_fits_a_small_cortex_m7(attitude_certificate, exported, built):
    build = built(attitude_certificate, "Cortex-M7")
    given, _ = tour(attitude_certificate, exported(attitude_certificate), seed=2, periods=40)
    results = build.update(given)
    assert build.flash("dmpc_update", "dmpc_init") <= 48_000
    assert 0 < results["stack"].max() <= 2000 and 100 < results["cost"].max() <= 50_000
