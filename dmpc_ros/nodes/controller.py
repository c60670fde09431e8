"""The controller node: the state in, a certified torque out, at the certificate's rate."""

import math
import sys
import time
from copy import copy
from functools import partial
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import QuaternionStamped, WrenchStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos_overriding_options import QoSOverridingOptions
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import TimeReference
from std_msgs.msg import String
from std_srvs.srv import SetBool

from dmpc_ros.certificate import Certificate, require_proof
from dmpc_ros.control import FAULT
from dmpc_ros.control.supervision.inputs import Channel, Frames, StateInputs
from dmpc_ros.control.supervision.supervisor import DISABLED, Supervisor
from dmpc_ros.nodes import parameters
from dmpc_ros.nodes.base import LATCHED, LOSSLESS, RELIABLE, SENSOR, BaseNode, run, seconds
from dmpc_ros.nodes.messages import STATE_TOPICS, Reader, xyz, xyzw
from dmpc_ros.nodes.reporter import Reporter


class ControllerNode(BaseNode):
    """Steps on a steady timer; with use_sim_time, on /clock; in lockstep, on the plant's ticks."""

    def __init__(self) -> None:
        super().__init__("controller", parameters.CONTROLLER)
        certificate = self.certificate()
        self._supervisor = self._build_supervisor(certificate)
        require_proof(certificate)
        self._period = certificate.problem.period
        lockstep = self.settings["lockstep"]
        self._simulated = lockstep or self.get_parameter("use_sim_time").value
        self._simulated_time: Time | None = None
        self._clock_moved_at = time.monotonic()
        self._tick: TimeReference | None = None
        self._newest = {"attitude": -1.0, "rate": -1.0}

        # The executor serves subscriptions in this order, so a state is in before the clock that follows it.
        self._subscribe_to_inputs()
        if lockstep:
            self.create_subscription(TimeReference, "tick", self._on_tick, LOSSLESS)
        elif self._simulated:
            self.create_subscription(Clock, "/clock", self._on_clock, SENSOR)
            self.every(self._period, self._watch_clock)
        self.create_service(SetBool, "enable", self._on_enable)
        self.create_publisher(String, "certificate", LATCHED).publish(String(data=certificate.to_text()))
        name = f"certificate {certificate.digest[:12]}"
        qos = LOSSLESS if lockstep else RELIABLE
        self._reporter = Reporter(self, qos, self.settings["body_frame"], name)
        self.get_logger().info(f"{name} is proved; controlling at {1 / self._period:g} Hz")
        if not self._simulated:
            self.every(self._period, self._step)

    def _build_supervisor(self, certificate: Certificate) -> Supervisor:
        settings = self.settings
        inputs = StateInputs(
            Frames(settings["mounting"], settings["rate_frame"]),
            settings["state_timeout"],
            settings["use_stamps"],
            needs_attitude=certificate.problem.has_attitude,
        )
        nominal = Channel("nominal_torque", settings["nominal_timeout"], settings["use_stamps"])
        supervisor = Supervisor(
            certificate, inputs, nominal if settings["safety_filter"] else None, settings["solver"]
        )
        supervisor.enabled = settings["start_enabled"]
        return supervisor

    def _subscribe_to_inputs(self) -> None:
        qos = LOSSLESS if self.settings["lockstep"] else SENSOR
        for topic, (kind, readers) in STATE_TOPICS[self.settings["input"]].items():
            self.create_subscription(kind, topic, partial(self._on_state, readers), qos)
        self.create_subscription(
            QuaternionStamped,
            "target",
            lambda message: self._supervisor.set_target(xyzw(message.quaternion)),
            copy(RELIABLE),  # rclpy writes the user's overrides into the profile
            qos_overriding_options=QoSOverridingOptions.with_default_policies(),
        )
        if nominal := self._supervisor.nominal:
            self.create_subscription(
                WrenchStamped, "nominal_torque", partial(self._on_nominal, nominal), SENSOR
            )

    def _now(self) -> Time:
        return self._simulated_time or Time() if self._simulated else self.get_clock().now().to_msg()

    def _step(self) -> None:
        now = self._now()
        self._reporter.publish(self._supervisor.step(seconds(now)), now)

    def _halt(self, mode: str, reason: str) -> None:
        self._reporter.publish(self._supervisor.halt(mode, reason), self._now())

    def _on_state(self, readers: dict[str, Reader], message: Any) -> None:
        stamp, now = seconds(message.header.stamp), seconds(self._now())
        if self.settings["lockstep"]:
            now = max(now, stamp)  # a sample comes ahead of the tick that moves the clock to it
        for name, read in readers.items():
            getattr(self._supervisor.inputs, name).put(read(message), stamp, now)
            self._newest[name] = stamp
        self._step_if_tick_is_complete()

    def _on_nominal(self, channel: Channel, message: WrenchStamped) -> None:
        channel.put(xyz(message.wrench.torque), seconds(message.header.stamp), seconds(self._now()))

    def _on_enable(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        self._supervisor.enabled = request.data
        response.success, response.message = (
            True,
            f"the output is {'enabled' if request.data else 'disabled'}",
        )
        if not request.data:
            self._halt(DISABLED, response.message)
        self.get_logger().info(response.message)
        return response

    def _on_clock(self, message: Clock) -> None:
        before, self._simulated_time = self._simulated_time, message.clock
        if before == message.clock:
            return
        self._clock_moved_at = time.monotonic()
        if before is None or self._periods(before) != self._periods(message.clock):
            self._step()

    def _periods(self, stamp: Time) -> int:
        return math.floor(seconds(stamp) / self._period + 1e-4)  # stamps are rounded to nanoseconds

    def _watch_clock(self) -> None:
        if time.monotonic() - self._clock_moved_at > self.settings["clock_timeout"]:
            missing = "no clock: use_sim_time is set, but nothing has come on /clock"
            self._halt(FAULT, "the clock is paused" if self._simulated_time else missing)

    def _on_tick(self, tick: TimeReference) -> None:
        self._tick = tick
        self._step_if_tick_is_complete()

    def _step_if_tick_is_complete(self) -> None:
        """A tick names the newest measurement sent before it; DDS may deliver the three in any order."""
        if self._tick and min(self._newest.values()) >= seconds(self._tick.time_ref):
            self._simulated_time, self._tick = self._tick.header.stamp, None
            self._step()

    def stop(self, executor: SingleThreadedExecutor, error: BaseException | None) -> None:
        if error:
            self._halt(FAULT, f"unhandled exception: {error!r}")
        else:
            self._halt(DISABLED, "shutting down")
        self._reporter.wait_until_delivered()


def main() -> int:
    return run(ControllerNode)


if __name__ == "__main__":
    sys.exit(main())
