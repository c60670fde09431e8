"""Values that are accepted with a warning, and stored problems, which are left as they were proved."""

import pickle

import pytest

from dmpc_ros import Problem, load_certificate, load_problem, resources
from dmpc_ros.cli import main
from dmpc_ros.errors import InputWarning

pytestmark = pytest.mark.filterwarnings("error::dmpc_ros.errors.InputWarning")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[10, 10, 10, 1, 1, 1]", "[1,5, 1,5, 1,5]", "line 9: .* is read as 6 numbers.*decimal commas"),
        ("[10, 10, 10, 1, 1, 1]", "[1,5,\n  1,5,\n  1,5]", "line 9: .*decimal commas"),
        ("mrp_limit: 1", "state_constraints: [rate_1 < 0.1]", r"state_constraints: .*rad/s.*0.1\*deg"),
        ("[31, 77, 78]", "[31 0.123 0; 0.12 77 0; 0 0 78]", "inertia: .*averaged"),
        ("[31, 77, 78]", "[31e9, 77e9, 78e9]", r"inertia: .*g mm\^2"),
        ("[31, 77, 78]", "[31, 7.7, 78]", "inertia: no rigid body"),
        ("mrp_limit: 1", "mrp_limit: 90", "mrp_limit: .*If you mean 90 deg, write 0.414"),
        ("mrp_limit: 1", "mrp_limit: 1.57", "mrp_limit: .*If you mean 1.57 rad, write 0.414"),
        ("[0.5, 0.2, 0.2]", "[0.0087, 0.0035, 0.0035]", "rate_limit_deg_s: .*rad/s"),
        ("0.012", "12", "torque_limit: .*mN m"),
        ("control_rate_hz: 10", "control_rate_hz: 0.1", "control_rate_hz: .*period, write 10"),
        ("mrp_limit: 1", "uncertainty: {latency: 200}", "uncertainty: latency: .*write 0.2"),
    ],
)
def test_a_likely_slip_is_named_once(text, load, old, new, message):
    with pytest.warns(InputWarning, match=f"problem.yaml: {message}") as caught:
        problem = load(text.replace(old, new, 1))
    assert len(caught) == 1
    assert pickle.loads(pickle.dumps(problem)).replace(disturbance_bound=0).disturbance_bound == 0


def test_rounding_in_an_inertia_is_averaged_and_said(text, load):
    with pytest.warns(InputWarning, match=r"inertia: entry \(1, 2\) is 0.12346, .* averaged"):
        problem = load(text.replace("[31, 77, 78]", "[31 0.12346 0; 0.12345 77 0; 0 0 78]"))
    assert problem.inertia[0, 1] == problem.inertia[1, 0] == pytest.approx(0.123455, abs=1e-15)


def test_no_shipped_vehicle_draws_a_warning():
    assert all(load_problem(path).has_attitude for path in resources.vehicles().values())


def test_a_command_shows_a_warning_as_one_line(tmp_path, capsys):
    urdf = tmp_path / "robot.urdf"
    inertial = '<inertial><mass value="1"/><inertia ixx="31" iyy="7.7" izz="78"/></inertial>'
    urdf.write_text(f'<robot><link name="a">{inertial}</link></robot>')
    assert main(["init", str(urdf), "-o", str(tmp_path / "robot.yaml")]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"dmpc init: warning: {urdf}: inertia: no rigid body")


def test_a_stored_certificate_keeps_its_numbers_and_is_silent(root, tmp_path):
    text = (root / "test/release/data/certificates/attitude.yaml").read_text()
    (path := tmp_path / "stored.yaml").write_text(
        text.replace("31.0, 0.0, 0.0, 0.0, 77.0", "31, 1e-15, 0, 1e-15, 7.7")
    )
    stored = load_certificate(path).problem
    assert stored.inertia[0, 1] == stored.replace(control_rate_hz=5).inertia[0, 1] == 1e-15
    with pytest.warns(InputWarning):
        typed = Problem(stored.to_dict())
    assert typed.inertia[0, 1] == 0
    assert typed == stored
