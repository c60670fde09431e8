"""When the controller steps, and how it starts and stops."""

import math
import time
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.executors import SingleThreadedExecutor
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import TimeReference
from std_msgs.msg import String
from std_srvs.srv import SetBool

from dmpc_ros.certificate import require_proof
from dmpc_ros.control import FAULT
from dmpc_ros.control.supervision.inputs import TIMEOUT, Channel, default_timeout
from dmpc_ros.control.supervision.supervisor import DISABLED, Decision, Supervisor
from dmpc_ros.nodes import parameters
from dmpc_ros.nodes.base import LATCHED, LOSSLESS, RELIABLE, SENSOR, BaseNode, run, seconds
from dmpc_ros.nodes.controller.orders import Orders, give_first_target
from dmpc_ros.nodes.controller.reporter import Reporter
from dmpc_ros.nodes.controller.sensing import Sensing
from dmpc_ros.nodes.controller.slew import SlewServer

LAST_RESULT_WAIT = 0.2  # s, in which the client of a slew that is cut short gets its result
LAST_RESULT_SPINS = 20  # at least, since a busy machine may give this process none of that time


class ControllerNode(BaseNode):
    """Steps on a steady timer; with use_sim_time, on /clock; in lockstep, on the plant's ticks."""

    def __init__(self) -> None:
        super().__init__("controller", parameters.CONTROLLER)
        certificate = self.certificate()
        problem, self._lockstep = certificate.problem, self.settings["lockstep"]
        self._sensing = Sensing(self, problem, self._arrival, self._step_if_tick_is_complete)
        self._supervisor = self._build_supervisor()
        require_proof(certificate)
        self._period = problem.period
        self._simulated = self._lockstep or self.get_parameter("use_sim_time").value
        self._simulated_time: Time | None = None
        self._clock_moved_at = time.monotonic()
        self._tick: TimeReference | None = None
        self._stopping = False

        # The executor serves subscriptions in this order, so a state is in before the clock that follows it.
        self._sensing.subscribe(LOSSLESS if self._lockstep else SENSOR)
        self._slews = SlewServer(self, self._supervisor, problem)
        self._orders = Orders(
            self,
            self._supervisor,
            problem,
            lambda: seconds(self._now()),
            self._slews.yield_to,
            self._step_if_tick_is_complete,
        )
        if self._lockstep:
            self.create_subscription(TimeReference, "tick", self._on_tick, LOSSLESS)
        elif self._simulated:
            self.create_subscription(Clock, "/clock", self._on_clock, SENSOR)
            self.every(self._period, self._watch_clock)
        self.create_service(SetBool, "enable", self._on_enable)
        self.create_publisher(String, "certificate", LATCHED).publish(String(data=certificate.to_text()))
        name = f"certificate {certificate.digest[:12]}"
        self._reporter = Reporter(self, LOSSLESS if self._lockstep else RELIABLE, problem, name)
        self.get_logger().info(f"{name} is proved; controlling at {1 / self._period:g} Hz")
        if not self._simulated:
            # The executor serves timers before subscriptions, and guards after: so a waiting state gets in.
            self.every(self._period, self.create_guard_condition(self._step).trigger)

    def defaults(self) -> dict[str, Any]:
        problem = self.certificate().problem
        latency = problem.uncertainty.latency
        return {"state_timeout": default_timeout(problem.period, latency) if latency else TIMEOUT}

    def _build_supervisor(self) -> Supervisor:
        settings = self.settings
        nominal = Channel("nominal_torque", settings["nominal_timeout"], settings["use_stamps"])
        supervisor = Supervisor(
            self.certificate(),
            self._sensing.inputs,
            nominal if settings["safety_filter"] else None,
            **{name: settings[name] for name in ("solver", "monitor", "initial_target", "body_frame")},
        )
        supervisor.enabled = settings["start_enabled"]
        give_first_target(supervisor, settings)
        return supervisor

    def _now(self) -> Time:
        return self._simulated_time or Time() if self._simulated else self.get_clock().now().to_msg()

    def _arrival(self, stamp: float) -> float:
        now = seconds(self._now())
        return max(now, stamp) if self._lockstep else now  # a sample comes ahead of its tick

    def _step(self) -> None:
        if self._stopping:
            return
        stamp = self._now()
        self._sensing.prepare(seconds(stamp))
        decision = self._supervisor.step(seconds(stamp))
        self._reporter.command(decision, stamp)
        if not self._simulated:
            decision = self._supervisor.published(decision, seconds(self._now()))
        self._report(decision, stamp)
        self._supervisor.plan()  # only now, so that it delays no torque

    def _halt(self, mode: str, reason: str) -> None:
        decision, stamp = self._supervisor.halt(mode, reason), self._now()
        self._reporter.command(decision, stamp)
        self._report(decision, stamp)

    def _report(self, decision: Decision, stamp: Time) -> None:
        self._reporter.report(decision, stamp)
        self._slews.follow(decision, seconds(stamp))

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
        if not self._stopping and time.monotonic() - self._clock_moved_at > self.settings["clock_timeout"]:
            missing = "no clock: use_sim_time is set, but nothing has come on /clock"
            self._halt(FAULT, "the clock is paused" if self._simulated_time else missing)

    def _on_tick(self, tick: TimeReference) -> None:
        self._tick = tick
        self._step_if_tick_is_complete()

    def _step_if_tick_is_complete(self) -> None:
        """A tick names the newest measurement sent before it; DDS may deliver them all in any order."""
        if not (tick := self._tick) or not self._sensing.has_reached(seconds(tick.time_ref)):
            return
        if self._orders.has_reached(seconds(tick.header.stamp)):
            self._simulated_time, self._tick = tick.header.stamp, None
            self._step()

    def stop(self, executor: SingleThreadedExecutor, error: BaseException | None) -> None:
        self._stopping, slewing = True, self._slews.busy
        self._slews.end("the controller has stopped")
        if error:
            self._halt(FAULT, f"unhandled exception: {error!r}")
        else:
            self._halt(DISABLED, "shutting down")
        self._reporter.wait_until_delivered()
        deadline, spins = time.monotonic() + LAST_RESULT_WAIT, 0
        while slewing and not error and (spins < LAST_RESULT_SPINS or time.monotonic() < deadline):
            executor.spin_once(timeout_sec=LAST_RESULT_WAIT / LAST_RESULT_SPINS)
            spins += 1


def main() -> int:
    return run(ControllerNode)
