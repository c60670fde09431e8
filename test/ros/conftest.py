"""Real nodes in processes of their own, and a probe node in this one that talks to them over DDS."""

import itertools
import math
import os
import signal
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress

import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import QuaternionStamped, Vector3Stamped, WrenchStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosbags.highlevel import AnyReader

from dmpc_ros.msg import ControllerStatus
from dmpc_ros.nodes.description import LAUNCHER_VARIABLE, NodeSpec
from dmpc_ros.nodes.messages import fill, xyz
from dmpc_ros.nodes.runner import command

PATIENCE = 90  # s; only a failing test waits this long
LIKE_HUMBLE = """
from rclpy.subscription import Subscription
from dmpc_ros.nodes import base
base.HAS_MESSAGE_INFO = False
if hasattr(Subscription, "get_publisher_count"):
    del Subscription.get_publisher_count
"""
_turns = itertools.count(os.getpid())  # so that a second test run is unlikely to share a domain
_names = (f"/craft{number}" for number in itertools.count())


def fresh_domain(tmp_path_factory):
    """A ROS context on loopback, in the next domain: a killed node can upset those that follow it."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
        patch.delenv("ROS_STATIC_PEERS", raising=False)
        patch.setenv("ROS_DOMAIN_ID", str(20 + 2 * (next(_turns) % 35) + worker % 2))
        patch.setenv("ROS_LOG_DIR", str(tmp_path_factory.mktemp("ros_log")))
        patch.setenv(LAUNCHER_VARIABLE, str(os.getpid()))  # so that no node outlives a killed test run
        context = rclpy.Context()
        context.init(args=[])
        yield context
        context.shutdown()


ros = pytest.fixture(fresh_domain, scope="module", autouse=True, name="ros")


@pytest.fixture(scope="session")
def certificate(root):
    """The file of the shipped attitude certificate."""
    return root / "config/certificates/attitude.yaml"


@pytest.fixture(scope="session")
def rate_file(root):
    """The file of the shipped rate certificate, which a node reads and proves sooner."""
    return root / "config/certificates/rate_damping.yaml"


@pytest.fixture(scope="session")
def nimble(vehicle):
    """A vehicle that starts and stops within a few periods, but takes thousands for a half turn."""
    return vehicle(
        "air_bearing", rate_limit_deg_s=0.5, torque_limit=0.005, disturbance_bound=1e-4, uncertainty={}
    )


@pytest.fixture(scope="session")
def nimble_file(nimble, tmp_path_factory):
    path = tmp_path_factory.mktemp("nimble") / "certificate.yaml"
    nimble.save(path)
    return path


class Process(subprocess.Popen):
    """A child in a session of its own, whose output goes to a file."""

    def __init__(self, words, folder, **options):
        self._log = folder / f"{next(_names)[1:]}.log"
        with self._log.open("w") as log:
            options |= {"stdout": log, "stderr": log, "cwd": folder, "start_new_session": True}
            super().__init__(list(map(str, words)), **options)

    @property
    def output(self):
        return self._log.read_text()

    def finish(self):
        """Wait for the end, and give the exit status."""
        try:
            return self.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            pytest.fail(f"{self.args} did not end:\n{self.output}")


class Probe:
    """Plays the spacecraft in a namespace of its own, and starts the processes under test."""

    def __init__(self, context, folder):
        self.namespace, self.folder = next(_names), folder
        self.node = rclpy.create_node("probe", namespace=self.namespace, context=context)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self._processes, self._streams = [], {}
        self.received = defaultdict(list)
        self.listen("torque", WrenchStamped)
        self.listen("status", ControllerStatus)
        self.listen("/diagnostics", DiagnosticArray)

    def listen(self, topic, kind):
        self.node.create_subscription(kind, topic, self.received[topic].append, 1000)

    def spawn(self, *words, **options):
        self._processes.append(Process(words, self.folder, **options))
        return self._processes[-1]

    def command(self, executable, certificate=None, **parameters):
        if executable == "controller":  # a probe's state ignores the torque, which the monitor would notice
            parameters = {"monitor": "off"} | parameters
        return command(NodeSpec(executable, self.namespace, parameters, certificate, {"/clock": "clock"}))

    def start(self, executable, certificate=None, **parameters):
        return self.spawn(*self.command(executable, certificate, **parameters))

    def start_after(self, lines, executable, certificate=None, **parameters):
        """Start a node in a process that first runs `lines`, which inject a fault."""
        program = f"{lines}\nimport sys\nfrom dmpc_ros.nodes.{executable} import main\nsys.exit(main())"
        return self.spawn(
            sys.executable, "-c", program, *self.command(executable, certificate, **parameters)[3:]
        )

    def start_as_on_humble(self, executable, certificate=None, **parameters):
        """Start a node without the calls that Humble's rclpy lacks."""
        return self.start_after(LIKE_HUMBLE, executable, certificate, **parameters)

    def operate(self, *words):
        """Start `dmpc slew` or its like, for this namespace."""
        return self.spawn(sys.executable, "-m", "dmpc_ros.cli", *words, "-n", self.namespace, "--wait", 60)

    def outcome(self, process):
        """Keep the streams going until `process` ends, and give its status and output."""
        self.wait(lambda: process.poll() is not None)
        return process.returncode, process.output

    def launch(self, *wrapper, **arguments):
        words = [f"{name}:={value}" for name, value in ({"namespace": self.namespace} | arguments).items()]
        return self.spawn(*wrapper, sys.executable, "-m", "dmpc_ros.cli", "launch", *words)

    def stream(self, topic, message, hz=25, reliable=False, stamp=None):
        """Publish `message` over and over, in place of the topic's last one; None goes silent.

        `stamp` turns the present time into the message's, both in nanoseconds.
        """
        publisher, timer = self._streams.pop(topic, (None, None))
        if timer:
            self.node.destroy_timer(timer)
        if not publisher:
            policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
            publisher = self.node.create_publisher(
                type(message), topic, QoSProfile(depth=5, reliability=policy)
            )

        def publish():
            if hasattr(message, "header"):
                now = stamp(time.time_ns()) if stamp else time.time_ns()
                message.header.stamp.sec, message.header.stamp.nanosec = divmod(now, 10**9)
            publisher.publish(message)

        self._streams[topic] = publisher, message and self.node.create_timer(1 / hz, publish)

    def attitude(self, quaternion, topic="attitude", **options):
        message = QuaternionStamped()
        fill(message.quaternion, quaternion)
        self.stream(topic, message, **options)

    def rate(self, vector, **options):
        message = Vector3Stamped()
        fill(message.vector, vector)
        self.stream("rate", message, **options)

    def wait(self, condition):
        """Spin until `condition` gives something, and return that."""
        deadline = time.monotonic() + PATIENCE
        while not (found := condition()):
            if time.monotonic() > deadline:
                logs = "".join(process.output for process in self._processes)
                pytest.fail(f"waited in vain; the last status: {self.received['status'][-1:]}\n{logs}")
            self._executor.spin_once(timeout_sec=0.02)
        return found

    def idle(self, seconds):
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end)

    def drain(self):
        """Forget what has come so far, and what waits in the queues."""
        for subscription in list(self.node.subscriptions):
            with subscription.handle:
                while subscription.handle.take_message(subscription.msg_type, True):
                    pass
        for messages in self.received.values():
            messages.clear()

    def status(self, mode, reason="", where=lambda status: True, giving=lambda torque: True):
        """Wait for a new status of this mode, with `reason` in its reason. Give it and its torque."""
        self.received["status"].clear()

        def matching():
            for status in self.received["status"]:
                if status.mode == mode and reason in status.reason and where(status):
                    stamp = status.header.stamp
                    sent = next(
                        (m for m in reversed(self.received["torque"]) if m.header.stamp == stamp), None
                    )
                    if sent and giving(xyz(sent.wrench.torque)):
                        return status, xyz(sent.wrench.torque)

        return self.wait(matching)

    def zero_torque(self, mode, reason):
        """Like `status`, where a clock that stands still gives the torque before it the same stamp."""
        return self.status(mode, reason, giving=lambda torque: not any(torque))

    def diagnostic(self, text):
        def matching():
            entries = (entry for report in self.received["/diagnostics"] for entry in report.status)
            return [e for e in entries if e.name == f"{self.namespace}/controller" and text in e.message]

        return self.wait(matching)[-1]

    def call(self, service, kind, **fields):
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready)
        futures, asked_at = [], -math.inf

        def answered():
            nonlocal asked_at
            if done := [future for future in futures if future.done()]:
                return done
            if time.monotonic() > asked_at + 5:  # DDS loses an answer that is sent before discovery has ended
                futures.append(client.call_async(kind.Request(**fields)))
                asked_at = time.monotonic()

        return self.wait(answered)[0].result()

    def close(self):
        for process in self._processes:
            process.send_signal(signal.SIGCONT)
            process.terminate()
        for process in self._processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(20)
            process.kill()
        self._executor.shutdown()
        self.node.destroy_node()


@pytest.fixture
def probe(ros, tmp_path):
    probe = Probe(ros, tmp_path)
    yield probe
    probe.close()


@pytest.fixture(scope="module")
def module_probe(ros, tmp_path_factory):
    probe = Probe(ros, tmp_path_factory.mktemp("probe"))
    yield probe
    probe.close()


@pytest.fixture(scope="session")
def read_bag():
    """Read a bag with rosbags alone: each topic's last name, with its messages."""

    def read(path):
        messages = defaultdict(list)
        with AnyReader([path]) as reader:
            for connection, _, data in reader.messages():
                name = connection.topic.rpartition("/")[2]
                messages[name].append(reader.deserialize(data, connection.msgtype))
        return messages

    return read
