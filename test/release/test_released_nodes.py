"""The release's nodes: parameters, topics and service, the launch's arguments, and the status message."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
import rclpy
from rosbags.highlevel import AnyReader

from dmpc_ros.analysis import load_run
from dmpc_ros.msg import ControllerStatus

CONTROLLER = (
    "rate_frame:=body mounting:=[0.0,0.0,0.0,1.0] state_timeout:=0.25 use_stamps:=true safety_filter:=true "
    "nominal_timeout:=0.25 use_sim_time:=false clock_timeout:=1.0 start_enabled:=false body_frame:=body "
    "solver:=exact lockstep:=false"
)
FLIGHT = (
    "duration:=3 speed:=0 disturbance:=constant seed:=1 initial_mrp:=[0.3,0.0,0.2] "
    "initial_rate_deg_s:=[0.1,0.0,0.0] command_timeout:=0.5 rate_noise_deg_s:=0 attitude_noise_deg:=0 "
    "gyro_bias_deg_s:=[0.0,0.0,0.0] latency:=0 drop_probability:=0 inertia_error:=[0.0,0.0,0.0]"
)


@pytest.fixture(autouse=True)
def own_domain(monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.delenv("ROS_STATIC_PEERS", raising=False)
    monkeypatch.setenv("ROS_DOMAIN_ID", str(90 + os.getpid() % 10))
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "log"))
    monkeypatch.chdir(tmp_path)


def node_command(name, parameters, *words):
    settings = [word for setting in parameters.split() for word in ("-p", setting)]
    return [sys.executable, "-m", f"dmpc_ros.nodes.{name}", "--ros-args", *settings, *map(str, words)]


def test_the_status_starts_with_the_released_fields(as_released):
    fields = list(ControllerStatus.get_fields_and_field_types().items())[:13]
    modes = {name: getattr(ControllerStatus, name) for name in ("CERTIFIED", "RECOVERY", "FAULT", "DISABLED")}
    as_released("status", {"fields": fields, "modes": modes})


def test_the_launch_takes_every_argument_and_flies_as_before(dmpc, data, as_released):
    lines = dmpc("launch", "--show-args")[1].splitlines()
    defaults = dict(line.split(":=", 1) for line in lines if ":=" in line and not line.startswith(" "))
    as_released("launch_defaults", defaults)

    files = f"problem:={data}/attitude.yaml", f"certificate:={data}/certificates/attitude.yaml"
    others = "reuse:=true bag:=bag namespace:=released solver:=osqp safety_filter:=false"
    assert dmpc("launch", *files, *others.split(), *FLIGHT.split())[0] == 0
    with AnyReader([load_run("bag").path]) as reader:
        topics = {connection.topic: connection.msgtype for connection in reader.connections}
    run = load_run("bag")
    as_released("launch", {"topics": topics, "state": run.state[::10], "torque": run.torque.values[:30:10]})


def test_the_synthesis_node_takes_its_parameters(data, tmp_path):
    parameters = "output:=certificate.yaml reuse:=true"
    subprocess.run(
        node_command("synthesis", parameters, "-p", f"problem:={data}/rate_damping.yaml"), check=True
    )
    assert (tmp_path / "certificate.yaml").stat().st_size


def test_each_node_takes_its_parameters_and_keeps_its_topics(data, as_released):
    certificate = ("--params-file", data / "certificates/rate_damping.yaml")
    nodes = {
        f"/{kind}/controller": (f"input:={kind} {CONTROLLER}", *certificate)
        for kind in ("topics", "imu", "odometry", "pose_twist")
    }
    nodes["/simulated/plant"] = (f"{FLIGHT} wait_for_recorder:=true", *certificate)
    nodes["/logged/recorder"] = ("bag:=bag log_stamps:=false lockstep:=false",)

    with ExitStack() as stack:
        context = rclpy.Context()
        context.init(args=[])
        stack.callback(context.shutdown)
        observer = rclpy.create_node("observer", context=context)
        stack.callback(observer.destroy_node)
        processes = []
        for path, words in nodes.items():
            namespace, _, name = path.rpartition("/")
            processes.append(
                stack.enter_context(subprocess.Popen(node_command(name, *words, "-r", f"__ns:={namespace}")))
            )
            stack.callback(processes[-1].terminate)

        def graph(path):
            namespace, _, name = path.rpartition("/")
            if (name, namespace) not in observer.get_node_names_and_namespaces():
                return {}
            kinds = ("publisher", "subscriber", "service")
            found = {k: getattr(observer, f"get_{k}_names_and_types_by_node")(name, namespace) for k in kinds}
            return {
                kind: {
                    topic: types
                    for topic, types in pairs
                    if not topic.startswith((path, "/rosout", "/param"))
                }
                for kind, pairs in found.items()
            }

        deadline = time.monotonic() + 120
        while True:
            time.sleep(30 if os.environ.get("RECORD_RELEASE") else 0.5)
            assert [process.poll() for process in processes] == [None] * len(nodes)
            try:
                return as_released("topics", {path: graph(path) for path in nodes})
            except AssertionError:  # discovery takes a while
                if time.monotonic() > deadline:
                    raise
