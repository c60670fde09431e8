"""`dmpc identify`, on Basilisk's spacecraft with noise, a bias and 0.2 s of delay."""

import runpy
import shlex
from types import SimpleNamespace

import numpy as np
import pytest

import dmpc_ros
from dmpc_ros import rotation
from dmpc_ros.analysis.identification import identify
from dmpc_ros.problem.writer import problem_text
from dmpc_ros.simulation.run import simulate


@pytest.fixture(scope="module")
def bench(root):
    return SimpleNamespace(**runpy.run_path(str(root / "benchmarks/identify.py")))


@pytest.fixture(scope="module")
def first(bench, tmp_path_factory):
    """A minute of slews under a certificate for a guess."""
    truth, folder = bench.true_vehicle("air_bearing"), tmp_path_factory.mktemp("identify")
    guessed = dmpc_ros.synthesize(bench.guess(truth))
    flight = bench.fly(truth, guessed, seed=0, monitor="off")
    (folder / "guess.yaml").write_text(problem_text(guessed.problem, "A guess."))
    bag = bench.write_bag(folder / "bag", flight.rows)
    return SimpleNamespace(truth=truth, guess=folder / "guess.yaml", flight=flight, bag=bag)


@pytest.fixture
def objection(bench, first, dmpc, tmp_path):
    """What the command says of the flight's rows, changed; it must write nothing."""

    def run(rows):
        bag, output = bench.write_bag(tmp_path / "bag", rows), tmp_path / "found.yaml"
        status, out, err = dmpc("identify", bag, "--problem", first.guess, "-o", output)
        assert (status, err, output.exists()) == (1, "", False)
        assert out.startswith("NOT IDENTIFIED")
        return out

    return run


def test_the_file_holds_the_truth_and_its_certificate_flies_with_no_fault(bench, first, dmpc, tmp_path):
    output = tmp_path / "my vehicle.yaml"
    status, out, err = dmpc("identify", first.bag, "--problem", first.guess, "-o", output)
    assert (status, err) == (0, "") and out.startswith("IDENTIFIED")
    written = dmpc_ros.load_problem(output)
    assert bench.inertia_error(first.truth.inertia, written.inertia) < 0.03
    for name, share in bench.shares(first.truth, first.flight, written).items():
        assert 0.02 < share < 1, name

    _, *command = shlex.split(out.splitlines()[-1])
    assert dmpc(*command)[0] == 0
    second = bench.fly(first.truth, dmpc_ros.load_certificate(command[-1]), seed=1, monitor="fault")
    assert (second.uncertified, second.warnings) == (0, 0) and 0.3 < second.peak < 1


def test_the_estimates_are_those_of_the_sensors(bench, first):
    found, size = identify(first.bag, dmpc_ros.load_problem(first.guess)), 0.005 * first.truth.state_limits[0]
    assert found.latency == pytest.approx(bench.DELAY, abs=first.truth.period / 2)
    assert found.gyro_noise == pytest.approx([size] * 3, rel=0.2)
    assert found.gyro_bias == pytest.approx([size, -size, size / 2], abs=0.3 * size)


def test_stamps_that_nearly_coincide_are_no_disturbance(bench, first, tmp_path):
    rows = list(first.flight.rows)
    for row in (150, 590):
        rows.insert(row + 1, (rows[row][0] + 1e-8, rows[row][1], rows[row][2] + 1e-3, rows[row][3]))
    plain, found = identify(first.bag), identify(bench.write_bag(tmp_path / "bag", rows))
    assert found.problem.disturbance_bound == pytest.approx(plain.problem.disturbance_bound, rel=0.5)


def test_with_no_problem_the_limits_are_marked_as_placeholders(bench, first, dmpc, tmp_path):
    output = tmp_path / "found.yaml"
    status, out, _ = dmpc("identify", first.bag, "-o", output)
    assert status == 0 and "these are placeholders" in out
    assert output.read_text().count("PLACEHOLDER") == 2
    assert bench.inertia_error(first.truth.inertia, dmpc_ros.load_problem(output).inertia) < 0.03


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda q, w, u: (q, w * [1, -1, -1], u), "wrong sign on y and z"),
        (lambda q, w, u: (q, np.degrees(w), u), "wrong units"),
        (lambda q, w, u: (q, rotation.rotate(q, w), u), "wrong frame"),
        (lambda q, w, u: (q, w[[1, 0, 2]], u), "axes are swapped"),
        (lambda q, w, u: (q, w, np.multiply(u, [1, 1, -1])), "Torque about z acts with the wrong sign"),
    ],
)
def test_a_wrong_sign_or_frame_is_named(first, objection, change, cause):
    assert cause in objection([(time, *change(*rest)) for time, *rest in first.flight.rows])


def test_world_frame_rates_are_taken_if_the_command_is_told(bench, first, tmp_path):
    rows = [(time, q, rotation.rotate(q, w), u) for time, q, w, u in first.flight.rows]
    found = identify(bench.write_bag(tmp_path / "bag", rows), rate_frame="world")
    assert bench.inertia_error(first.truth.inertia, found.inertia) < 0.03


def test_less_motion_widens_the_bounds_until_it_is_too_little(bench, first, objection, tmp_path):
    whole, part = (identify(bench.write_bag(tmp_path / f"{n}", first.flight.rows[:n])) for n in (600, 190))
    assert part.problem.uncertainty.inertia > 1.5 * whole.problem.uncertainty.inertia
    assert max(bench.shares(first.truth, first.flight, part.problem).values()) < 1
    assert "too short to tell" in objection(first.flight.rows[:50])


@pytest.mark.parametrize(("yaw", "cause"), [(0, "too poor to tell"), (0.2, "about x and y was too poor")])
def test_a_hold_or_turns_about_one_axis_are_too_poor(record, vehicle, yaw, cause):
    certificate = vehicle("cubesat")
    turns = [(15 * i, rotation.quaternion_from_euler([0, 0, yaw * (-1) ** i])) for i in range(8)]
    flight = simulate(certificate, [0] * 6, duration=120, targets=turns, errors="random")
    recording = record(certificate, flight)
    recording["/rate"]["vector"] = flight.measured[:, :3]
    found = identify(recording.write())
    assert found.problem is None and cause in found.objections[0]


def test_a_planar_vehicle_needs_motion_about_its_axis_alone(record, vehicle):
    certificate = vehicle("air_bearing", planar="z")
    turns = [(4 * i, rotation.quaternion_from_euler([0, 0, (-1) ** i])) for i in range(8)]
    flight = simulate(certificate, [0] * 6, duration=32, targets=turns, inertia_error=0.1)
    found = identify(record(certificate, flight).write())
    assert found.problem.planar_axis == 2
    assert found.problem.inertia[2, 2] == pytest.approx(flight.inertia[2, 2], rel=0.01)


def test_the_wheels_momentum_is_allowed_for(bench, record, vehicle):
    wheels = {"axes": np.eye(3).tolist(), "torque_limit": 0.001, "momentum_limit": 0.01}
    certificate = vehicle("cubesat", wheels=wheels, torque_limit=None)
    turns = [(6 * i, rotation.quaternion_from_mrp(0.02 * np.array(way))) for i, way in enumerate(bench.TURNS)]
    flight = simulate(certificate, [0] * 6, duration=40, targets=turns, momentum_share=0.8, inertia_error=0.1)
    recording = record(certificate, flight)
    recording["/status"]["wheel_momentum"] = flight.wheel_momentum
    found = identify(recording.write())
    assert bench.inertia_error(flight.inertia, found.problem.inertia) < 0.01


def test_bad_input_is_refused_before_any_file_is_touched(first, recording, dmpc, tmp_path):
    output = tmp_path / "mine.yaml"
    output.write_text("mine")
    recording.remove("/torque")
    for arguments, cause in (
        ((first.bag, "-o", output), "exists already"),
        ((first.bag, "-f", "-o", first.bag / "metadata.yaml"), "would overwrite a bag"),
        ((recording.write(), "-f", "-o", output), "no torques"),
    ):
        status, out, err = dmpc("identify", *arguments)
        assert (status, out) == (2, "") and cause in err
    assert output.read_text() == "mine"
