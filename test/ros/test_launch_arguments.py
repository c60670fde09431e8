"""The description of the nodes: what the arguments mean, and which are refused before anything starts."""

import re

import pytest

from dmpc_ros.errors import InputError
from dmpc_ros.nodes import description, parameters


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("durration:=5", "did you mean duration?"),
        ("duration=5", "name:=value"),
        ("duration:=-1", "duration must be from"),
        ("duration:=1,5", "decimal comma"),
        ("speed:=nan", "speed must be finite"),
        ("seed:=1.5", "whole number"),
        ("disturbance:=gusty", "one of none, uniform"),
        ("initial_mrp:=[1,2]", "initial_mrp needs 3 numbers"),
        ("reuse:=perhaps", "true, false"),
        ("namespace:=sat-1", "namespace must be"),
        ("problem:=nowhere.yaml", "nowhere.yaml: no such file"),
        ("bag:=.", "never overwritten"),
        ("certificate:=attitude.yaml problem:=rate_damping.yaml", "is not of the problem"),
        ("aim_axis:=1,0,0", "both aim_axis and aim_direction"),
        ("aim_axis:=1,0,0 aim_direction:=0,1,0 target:=0,0,0,1", "not both"),
        ("target_rate_deg_s:=0,0,1", "needs a target"),
        ("seed:=1 seed:=2", "seed is given twice"),
    ],
)
def test_a_bad_argument_is_named(dmpc, argument, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, error = dmpc("launch", *argument.split())
    assert status == 2 and message in error
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("text", ["[1, 0.5, -2e-3]", "1,0.5,-0.002", "1 .5 -2E-3", "(1.0, 0.5, -0.002)"])
def test_a_vector_can_be_typed_in_several_ways(text):
    assert parameters.parse_all(parameters.FLIGHT, {"initial_mrp": text})["initial_mrp"] == [1, 0.5, -0.002]


@pytest.mark.parametrize("table", [description.SIMULATION_ARGUMENTS, description.CONTROLLER_ARGUMENTS])
def test_the_defaults_that_ros2_launch_passes_as_text_mean_the_defaults(table):
    as_text = {entry.name: entry.default_text for entry in table}
    assert parameters.parse_all(table, as_text) == parameters.parse_all(table, {})


def test_yaml_may_turn_off_into_false_and_wheels_take_any_number_of_entries():
    given = {"monitor": False, "wheel_joints": "[rw_x, 'rw_y', rw_z]", "wheel_inertia": 2e-5}
    settings = parameters.parse_all(parameters.CONTROLLER, given)
    assert [settings[name] for name in given] == ["off", ["rw_x", "rw_y", "rw_z"], [2e-5]]


def test_a_certificate_skips_synthesis():
    plan = description.simulation({"certificate": "rate_damping.yaml"})
    assert plan.synthesis is None
    assert [node.executable for node in plan.flight] == ["recorder", "controller", "plant"]


@pytest.mark.parametrize("name", ["cubesat", "cubesat.yaml", "vehicles/cubesat.yaml"])
def test_a_shipped_vehicle_is_found_by_name(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cubesat").mkdir()  # such as the bag of an earlier flight
    problem = description.simulation({"problem": name}).synthesis.parameters["problem"]
    assert problem.endswith("config/vehicles/cubesat.yaml")


def test_the_list_of_arguments_gives_the_form_of_the_initial_state(dmpc):
    status, output, _ = dmpc("launch", "--show-args")
    text = output.partition("initial_mrp:=\n")[2].splitlines()[0]
    assert status == 0 and "0.3,0,0.2" in text and "Empty means drawn at random" in text


def test_the_controller_alone_needs_a_certificate():
    with pytest.raises(InputError, match="certificate is missing"):
        description.controller_alone({})
    node = description.controller_alone({"certificate": "attitude.yaml", "input": "IMU", "namespace": "a/b"})
    assert (node.namespace, node.parameters["input"], node.remappings) == ("/a/b", "imu", {})


def test_discovery_stays_on_localhost_unless_the_user_says_otherwise(monkeypatch):
    monkeypatch.delenv("ROS_AUTOMATIC_DISCOVERY_RANGE")
    assert description.environment()["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "OFF")
    assert description.environment()["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "OFF"


def test_humble_is_kept_on_localhost_by_its_own_variable(monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    assert description.environment()["ROS_LOCALHOST_ONLY"] == "1"
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    assert "ROS_LOCALHOST_ONLY" not in description.environment()


def test_the_manual_lists_every_parameter(root):
    manual = (root / "docs/ros.md").read_text()
    tables = (description.SIMULATION_ARGUMENTS, parameters.SYNTHESIS, parameters.CONTROLLER, parameters.PLANT)
    names = [entry.name for table in (*tables, parameters.RECORDER) for entry in table]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_every_example_that_starts_a_controller_for_a_testbed_holds(root):
    pages = [root / "README.md", *root.glob("docs/*.md"), *root.glob("examples/*.py")]
    lines = [line for page in pages for line in page.read_text().replace("\\\n", " ").splitlines()]
    start = r"\s*(ros2 launch dmpc_ros (?!spacecraft_sim)|(ros2 run|python -m) dmpc_ros\S* ?controller)"
    examples = [line for line in lines if re.match(start, line)]
    assert len(examples) >= 4 and [line for line in examples if "initial_target:=hold" not in line] == []
