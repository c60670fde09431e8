"""An operator's link to a running controller, for `dmpc slew`, `dmpc hold` and `dmpc status`."""

import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_srvs.srv import SetBool

from dmpc_ros import Aim
from dmpc_ros.action import Slew
from dmpc_ros.errors import InputError
from dmpc_ros.msg import ControllerStatus
from dmpc_ros.nodes.base import SENSOR
from dmpc_ros.nodes.messages import fill

SETTLING_TIME = 0.3  # s; the controller finds this node a little after this node has found it
ASK_AGAIN = 2.0  # s, after which an answer counts as lost


class Lost(Exception):
    """The controller has stopped answering."""


class Client:
    """`patience` is how long to wait for the controller, in s. A signal sets `interrupted`."""

    def __init__(self, node: Node, patience: float) -> None:
        self._node, self._patience = node, patience
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self.interrupted = 0
        self._status: ControllerStatus | None = None
        self._heard_at = time.monotonic()
        self._slews: Any = ActionClient(node, Slew, "slew")
        self._enable: Any = node.create_client(SetBool, "enable")
        node.create_subscription(ControllerStatus, "status", self._on_status, SENSOR)

    @property
    def silence(self) -> float:
        """Seconds since the last status."""
        return time.monotonic() - self._heard_at

    def status(self, after: float = 0.0) -> ControllerStatus:
        """The newest status, `after` seconds from now. Raises InputError if no controller gives one."""
        self._spin(lambda: self.interrupted, after)
        self._find(lambda: self._status)
        return self._status

    def enable(self, on: bool) -> str:
        """Switch the output, and return the controller's answer."""
        self._find(self._enable.service_is_ready)
        deadline = time.monotonic() + self._patience
        while time.monotonic() < deadline:  # DDS loses an answer that is sent before discovery has ended
            answer = self._enable.call_async(SetBool.Request(data=on))
            if self._spin(answer.done, ASK_AGAIN):
                return answer.result().message
        raise Lost("the controller does not answer on enable")

    def slew(
        self, target: Sequence[float] | Aim | None, enable: bool, show: Callable[[Slew.Feedback], None]
    ) -> tuple[bool, Slew.Result]:
        """Fly to `target`, or hold if it is None, and return whether it arrived. A signal cancels it.

        With `enable`, the output is switched on once the controller has taken the target, and no sooner.
        """
        self._find(self._slews.server_is_ready)
        if self.status(SETTLING_TIME).latched and enable:
            # Every goal fails in such a fault. A hold keeps `enable` from resuming the old target.
            self._follow(self._send(None, show).get_result_async().done)
            self.enable(True)
        if self.interrupted:
            raise KeyboardInterrupt
        taken: list[Slew.Feedback] = []

        def on_feedback(feedback: Slew.Feedback) -> None:
            taken[:] = [feedback]
            if not (enable and feedback.mode == ControllerStatus.DISABLED):
                show(feedback)

        goal = self._send(target, on_feedback)
        result = goal.get_result_async()
        self._follow(lambda: result.done() or taken or self.interrupted)
        if enable and not self.interrupted and not result.done():
            self.enable(True)
        self._follow(lambda: result.done() or self.interrupted)
        if not result.done():
            goal.cancel_goal_async()
            if not self._spin(result.done, self._patience):
                raise Lost("the controller has not taken the cancel, and may still be turning")
        return result.result().status == GoalStatus.STATUS_SUCCEEDED, result.result().result

    def _send(self, target: Sequence[float] | Aim | None, show: Callable[[Slew.Feedback], Any]) -> Any:
        request = Slew.Goal(hold=target is None)
        if isinstance(target, Aim):
            fill(request.axis, target.axis)
            fill(request.direction, target.direction)
        elif target is not None:
            fill(request.target, target)
        sent = self._slews.send_goal_async(request, lambda message: show(message.feedback))
        if not self._spin(sent.done, self._patience):
            raise Lost("the controller does not answer the goal, which it may have taken")
        return sent.result()

    def _follow(self, condition: Callable[[], Any]) -> None:
        self._spin(lambda: condition() or self.silence > self._patience, float("inf"))
        if not condition():
            raise Lost(f"the controller has been silent for {self._patience:g} s")

    def _find(self, condition: Callable[[], Any]) -> None:
        self._spin(lambda: condition() or self.interrupted, self._patience)
        if condition():
            return
        if self.interrupted:
            raise KeyboardInterrupt
        here = self._node.get_namespace()
        others = sorted(
            name.removesuffix("/status") or "/"
            for name, kinds in self._node.get_topic_names_and_types()
            if "dmpc_ros/msg/ControllerStatus" in kinds and self._node.count_publishers(name)
        )
        if here in others:
            raise InputError(
                f"the controller in {here} is silent: it waits for its clock, or is of another version"
            )
        cure = f"try --namespace {' or '.join(others)}" if others else "is it running, in this ROS_DOMAIN_ID?"
        raise InputError(f"no controller in the namespace {here} after {self._patience:g} s; {cure}")

    def _spin(self, condition: Callable[[], Any], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=0.05)
        return bool(condition())

    def _on_status(self, status: ControllerStatus) -> None:
        self._status, self._heard_at = status, time.monotonic()

    def close(self) -> None:
        self._executor.shutdown()
        self._slews.destroy()
        self._node.destroy_node()


@contextmanager
def connect(namespace: str, patience: float) -> Iterator[Client]:
    """A client in a ROS context of its own, which takes over Ctrl-C, SIGTERM and SIGHUP while it lasts."""
    context = rclpy.Context()
    context.init(args=[])
    client = Client(rclpy.create_node(f"_dmpc_{os.getpid()}", namespace=namespace, context=context), patience)
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    previous = [signal.signal(n, lambda number, _: setattr(client, "interrupted", number)) for n in numbers]
    try:
        yield client
    finally:
        for number, handler in zip(numbers, previous):
            signal.signal(number, handler)
        client.close()
        context.shutdown()
