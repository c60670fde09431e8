"""`dmpc init`, the file that it writes, and the URDFs that it reads."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmpc_ros import Problem, load_problem, resources
from dmpc_ros.cli import main
from dmpc_ros.problem.writer import problem_text

INERTIAL = (
    '<inertial><mass value="2"/><inertia ixx="1" ixy="0" ixz="0" iyy="2" iyz="0" izz="2.5"/></inertial>'
)
LINK = f'<link name="a">{INERTIAL}</link>'


@pytest.fixture
def init(tmp_path):
    def run(urdf):
        (tmp_path / "robot.urdf").write_text(urdf)
        return main(["init", str(tmp_path / "robot.urdf"), "-o", str(tmp_path / "out.yaml")])

    return run


def joint(parent, child, origin=""):
    ends = f'<parent link="{parent}"/><child link="{child}"/>'
    return f'<joint name="to_{child}" type="revolute">{ends}{origin}</joint>'


@pytest.mark.parametrize("name", resources.vehicles())
def test_a_vehicle_reads_back_unchanged(name, tmp_path):
    assert main(["init", name, "-o", str(tmp_path / "out.yaml")]) == 0
    assert load_problem(tmp_path / "out.yaml") == load_problem(resources.vehicles()[name])


def test_the_commented_examples_can_be_switched_on(attitude_problem, load):
    text = problem_text(attitude_problem)
    for removed in ("torque_limit|planar", "wheels|  axes|    -|  torque_limit|  momentum_limit"):
        switched = re.sub(r"(?m)^# (?!Optional)", "", text)
        problem = load(re.sub(rf"(?m)^({removed}).*\n", "", switched))
        assert problem.cones and problem.observer and problem.uncertainty.torque
        assert bool(problem.wheels) != (problem.planar_axis == 2)


def test_comments_stay_comments_and_a_custom_system_reads_back(load):
    names = {"states": ["x", "y"], "inputs": "u", "disturbances": "w", "dynamics": ["y", "-x^3 + u + w"]}
    limits = {"state_limits": [1 / 3, 2], "input_limit": 1, "disturbance_bound": 1e-7, "control_rate_hz": 9}
    problem = Problem({"model": "custom", **names, **limits, "synthesis": {"between_samples": False}})
    odd = "a\nmodel: rate\u2028model: rate\x85\x01"
    assert load(problem_text(problem, odd, {"model": odd})) == problem


def test_an_existing_file_is_replaced_only_by_force(tmp_path, capsys):
    (path := tmp_path / "mine.yaml").write_text("mine")
    assert main(["init", "-o", str(path)]) == 2
    assert "--force" in capsys.readouterr().err and path.read_text() == "mine"
    assert main(["init", str(path), "-o", str(path), "--force"]) == 2
    assert main(["init", "-o", str(path), "--force"]) == 0
    assert load_problem(path).has_attitude


def test_an_unknown_vehicle_lists_the_known(tmp_path, capsys):
    assert main(["init", "cubsat", "-o", str(tmp_path / "out.yaml")]) == 2
    assert "free_flyer, observatory" in capsys.readouterr().err


def test_a_chain_of_links_has_the_inertia_of_its_point_masses(init, tmp_path):
    def inertia_of(points):
        arms = points - points.mean(axis=0)
        return np.sum(arms * arms) * np.eye(3) - arms.T @ arms

    def origin():
        xyz, rpy = rng.normal(size=(2, 3))
        tag = '<origin xyz="{} {} {}" rpy="{} {} {}"/>'.format(*xyz, *rpy)
        return tag, xyz, Rotation.from_euler("xyz", rpy)

    rng, parts, everything = np.random.default_rng(0), ['<link name="l0"/>'], []
    position, turn = np.zeros(3), Rotation.identity()
    for i in range(1, 4):
        tag, xyz, rotated = origin()
        position, turn = position + turn.apply(xyz), turn * rotated
        parts.append(joint(f"l{i - 1}", f"l{i}", tag))
        tag, xyz, rotated = origin()
        points = rng.normal(size=(5, 3))
        everything.append(position + turn.apply(xyz + rotated.apply(points - points.mean(axis=0))))
        own = inertia_of(points)
        tensor = " ".join(f'i{"xyz"[a]}{"xyz"[b]}="{own[a, b]}"' for a, b in zip(*np.triu_indices(3)))
        parts.append(
            f'<link name="l{i}"><inertial>{tag}<mass value="5"/><inertia {tensor}/></inertial></link>'
        )
    assert init(f'\n<?xml version="1.0" encoding="UTF-8"?><robot>{"".join(reversed(parts))}</robot>') == 0
    written = load_problem(tmp_path / "out.yaml").inertia
    np.testing.assert_allclose(written, inertia_of(np.vstack(everything)), rtol=1e-8)
    text = (tmp_path / "out.yaml").read_text()
    assert "link l0" in text and "locked at zero: to_l3" in text and text.count("PLACEHOLDER") == 4


def test_a_namespace_or_a_plugins_undeclared_prefix_changes_nothing(init, tmp_path):
    assert init(f'<robot xmlns="urn:robots">{LINK}<gazebo><sensor:camera/></gazebo></robot>') == 0
    assert load_problem(tmp_path / "out.yaml").inertia.diagonal().tolist() == [1, 2, 2.5]


@pytest.mark.parametrize(
    ("urdf", "message"),
    [
        ('<robot xmlns:xacro="http://ros.org/wiki/xacro"><xacro:property/></robot>', "expand it first"),
        ("<robot><xacro:include/></robot>", "expand it first"),
        (f"<robot>{LINK.replace('2.5', '${m}')}</robot>", "expand it first"),
        (f"<robot>{LINK.replace('2.5', '2,5')}</robot>", "link a: izz: has a decimal comma"),
        (f"<robot>{LINK.replace('iyy', 'yy')}</robot>", "link a: lacks <inertia iyy="),
        (f"<robot>{LINK}", "not valid XML"),
        ('<!DOCTYPE robot [<!ATTLIST link name CDATA "a">]><robot/>', "write their values out"),
        ("<sdf/>", "is not a URDF"),
        ('<robot><link name="a"/></robot>', "no link with an <inertial>"),
        (f'<robot>{LINK}<link name="b"/></robot>', "no joint connects the links a and b"),
        (f"<robot>{LINK}{joint('a', 'c')}</robot>", "names the link c"),
        (f"<robot>{LINK}{joint('a', 'a')}</robot>", "form a loop"),
    ],
)
def test_a_bad_urdf_is_refused_with_its_cause(init, urdf, message, tmp_path, capsys):
    assert init(urdf) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out.yaml").exists()
