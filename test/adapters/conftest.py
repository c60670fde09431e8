"""The adapters run in processes of their own; the probe plays the vehicle, over DDS."""

import importlib
import os
import sys
from dataclasses import replace

import pytest
from adapters.message_packages import DEFINITIONS, PREFIX, build
from rclpy.qos import qos_profile_sensor_data
from ros.conftest import fresh_domain, probe

from dmpc_ros.nodes.runner import command

__all__ = ["probe"]
ros = pytest.fixture(fresh_domain, autouse=True, name="ros")  # for each test, since several kill a node


@pytest.fixture(scope="session")
def messages(tmp_path_factory):
    """Build a stand-in message package, for this process and its children."""
    folder = tmp_path_factory.mktemp("messages")

    def load(package):
        if not (folder / package).exists():
            with pytest.MonkeyPatch.context() as building:
                building.setenv("AMENT_PREFIX_PATH", str(PREFIX))
                build(package, DEFINITIONS[package], folder)
            importlib.invalidate_caches()
        return importlib.import_module(f"{package}.msg")

    load.path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    sys.path.insert(0, str(folder))
    yield load
    sys.path.remove(str(folder))


@pytest.fixture
def start(probe, messages):
    """Start a node as a launch file describes it, in the probe's namespace."""

    def spawn(spec, **remappings):
        words = command(replace(spec, namespace=probe.namespace, remappings=spec.remappings | remappings))
        if spec.executable.endswith("_adapter"):
            words[2] = "dmpc_ros.nodes.adapters." + spec.executable.removesuffix("_adapter")
        return probe.spawn(*words, env=os.environ | {"PYTHONPATH": messages.path})

    return spawn


@pytest.fixture
def hear(probe):
    """Collect a topic as both vehicles do: best effort."""

    def listen(topic, kind):
        probe.node.create_subscription(kind, topic, probe.received[topic].append, qos_profile_sensor_data)
        return probe.received[topic]

    return listen


@pytest.fixture
def say(probe):
    """Make a best-effort publisher."""
    return lambda topic, kind: probe.node.create_publisher(kind, topic, qos_profile_sensor_data)
