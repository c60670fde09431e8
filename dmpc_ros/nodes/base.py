"""What the four nodes share: parameters, QoS, time stamps, and a clean start and stop."""

import gc
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import rclpy
from builtin_interfaces.msg import Time
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rclpy.subscription import Subscription
from rclpy.timer import Timer

from dmpc_ros.certificate import Certificate
from dmpc_ros.errors import InputError, SynthesisError
from dmpc_ros.nodes.description import LAUNCHER_VARIABLE
from dmpc_ros.nodes.parameters import Parameter, parse_all

RELIABLE = QoSProfile(depth=10)
SENSOR = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)  # matches every publisher
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LOSSLESS = QoSProfile(depth=200, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # however late discovery ends

HAS_MESSAGE_INFO = hasattr(Subscription, "CallbackType")  # Humble's callbacks get the message alone

_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")
_CURES = {
    "should be of same type": "give each number in brackets a decimal point, or write it as 0,0,0.6,0.8",
    "params file": "a parameter file must be whole, valid YAML in UTF-8",
}


def seconds(stamp: Time) -> float:
    return stamp.sec + stamp.nanosec / 1e9


def stamp_at(time_s: float) -> Time:
    sec, nanosec = divmod(round(time_s * 1e9), 10**9)
    return Time(sec=sec, nanosec=nanosec)


class BaseNode(Node):
    """A node whose checked, read-only parameters are in `settings`. Set `finished` to end it."""

    def __init__(self, name: str, table: Sequence[Parameter]) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.finished = False
        self._read: Certificate | None = None
        given = {key: found.value for key, found in self.get_parameters_by_prefix("").items()}
        self._certificate = {key: given.pop(key) for key in list(given) if key.startswith("certificate.")}
        self.settings = parse_all(table, {k: v for k, v in given.items() if not k.startswith(_ROS_OWN)})
        self.settings |= {
            name: value for name, value in self.defaults().items() if self.settings[name] is None
        }
        for parameter in table:
            if parameter.name in given:
                self.undeclare_parameter(parameter.name)
            value = self.settings[parameter.name]
            self.declare_parameter(parameter.name, value, _describe(parameter, value), ignore_override=True)

    def defaults(self) -> dict[str, Any]:
        """Values for parameters that are not given, where the table cannot know them."""
        return {}

    def required(self, name: str) -> Any:
        if self.settings[name] is None:
            raise InputError(f"the parameter {name} is missing; add --ros-args -p {name}:=PATH")
        return self.settings[name]

    def certificate(self) -> Certificate:
        """The certificate in this node's parameters, read but not proved."""
        if not self._certificate:
            raise InputError("no certificate; add --ros-args --params-file CERTIFICATE")
        if self._read is None:
            self._read = Certificate.from_parameters(self._certificate, "the parameter file")
        return self._read

    def every(self, period: float, callback: Callable[[], None]) -> Timer:
        """A timer in wall time, which neither /clock nor a step of the system clock affects."""
        return self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def listen(
        self, kind: Any, topic: str, callback: Callable[[Any, Mapping], None], qos: QoSProfile, **options: Any
    ) -> None:
        """Subscribe with a callback that also takes what DDS knows of each message, which may be nothing."""
        taker = callback if HAS_MESSAGE_INFO else lambda message: callback(message, {})
        self.create_subscription(kind, topic, taker, qos, **options)

    def defer_signals(self) -> None:
        """From now on a signal sets `finished`, so that `stop` runs. Until then it interrupts at once."""
        _handle_signals(lambda *_: setattr(self, "finished", True))

    def stop(self, executor: SingleThreadedExecutor, error: BaseException | None) -> None:
        """The node's last act, however it ends."""


def _describe(parameter: Parameter, value: Any) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=parameter.description, read_only=True, dynamic_typing=value is None
    )
    if parameter.choices:
        descriptor.additional_constraints = f"one of {', '.join(parameter.choices)}"
    elif parameter.kind is int:
        descriptor.integer_range = [IntegerRange(from_value=parameter.low, to_value=parameter.high)]
    elif parameter.kind is float and math.isfinite(parameter.low):
        limits = FloatingPointRange(from_value=float(parameter.low), to_value=float(parameter.high))
        descriptor.floating_point_range = [limits]
    return descriptor


def run(build: Callable[[], BaseNode]) -> int:
    """Run a node until it finishes or is signalled. Exit status: 0, 1 on failure, 2 on bad input."""
    node = None

    def interrupt(*_: object) -> None:
        _handle_signals(signal.SIG_IGN)
        raise KeyboardInterrupt

    try:
        _handle_signals(interrupt)
        _stop_with_launcher()
        _init_ros()
        node = build()
        node.defer_signals()
        _spin(node)
    except KeyboardInterrupt:
        return 130
    except (InputError, SynthesisError, OSError) as error:
        print(f"{build.__name__.removesuffix('Node').lower()}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        _handle_signals(signal.SIG_IGN)
        if node is not None:
            node.destroy_node()
        rclpy.try_shutdown()
    return 0


def _handle_signals(handler: Any) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)
    # A lost SSH session also ends with a zero torque, unless the node was started under nohup.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, handler)


def _init_ros() -> None:
    try:
        # rclpy's own handlers would shut the context down before the last torque is sent.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cure = next((f"; {cure}" for symptom, cure in _CURES.items() if symptom in str(error)), "")
        raise InputError(f"ROS cannot start with these arguments: {error}{cure}") from None


def _stop_with_launcher() -> None:
    """A launcher that is killed cannot stop its nodes, so they watch it."""

    def watch(launcher: int) -> None:
        parent = os.getppid()  # it changes at once, whereas a dead process answers until it is reaped
        with suppress(ProcessLookupError):
            while os.getppid() == parent:
                os.kill(launcher, 0)
                time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGTERM)

    if LAUNCHER_VARIABLE in os.environ:
        threading.Thread(target=watch, args=[int(os.environ[LAUNCHER_VARIABLE])], daemon=True).start()


def _spin(node: BaseNode) -> None:
    refusal = SetParametersResult(successful=False, reason="parameters are read once: restart the node")
    node.add_on_set_parameters_callback(lambda _: refusal)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    gc.freeze()  # or a full collection walks every imported object in the middle of a period
    try:
        while not node.finished:
            executor.spin_once(timeout_sec=0.1)
    finally:
        node.stop(executor, sys.exc_info()[1])
