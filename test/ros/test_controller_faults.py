"""One controller process, taken through every fault and back, over real DDS."""

import itertools
import math
import signal
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import WrenchStamped
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool

from dmpc_ros.nodes import parameters
from dmpc_ros.nodes.messages import fill, xyzw

ROLLED = (math.sin(0.2), 0.0, 0.0, math.cos(0.2))
REST = (0.0, 0.0, 0.0)
SECOND = 10**9


@pytest.fixture(scope="module")
def controller(module_probe, certificate):
    """Its timeout is long enough that a busy machine causes no fault of its own."""
    return module_probe.start("controller", certificate, safety_filter=True, state_timeout=1.5)


def give_good_data(probe):
    probe.attitude(ROLLED)
    probe.rate(REST)
    probe.status("certified", where=lambda status: not status.filtering, giving=lambda torque: torque[0] < 0)


@pytest.fixture
def craft(module_probe, controller):
    """The probe, with the controller in control before the test and again after it."""
    give_good_data(module_probe)
    yield module_probe
    give_good_data(module_probe)


FAULTS = {
    "attitude is silent: its messages have stopped": lambda probe: probe.stream("attitude", None),
    "rate is silent: its messages have stopped": lambda probe: probe.stream("rate", None),
    "attitude is old": lambda probe: probe.attitude(ROLLED, stamp=lambda now: now - 5 * SECOND),
    "rate is old": lambda probe: probe.rate(REST, stamp=lambda now: now - 5 * SECOND),
    "rate is stamped in the future": lambda probe: probe.rate(REST, stamp=lambda now: now + 3600 * SECOND),
    "attitude is not finite": lambda probe: probe.attitude((math.nan, 0, 0, 1)),
    "rate is not finite": lambda probe: probe.rate((0, math.inf, 0)),
    "attitude quaternion is zero": lambda probe: probe.attitude((0, 0, 0, 0)),
    "far from unit length": lambda probe: probe.attitude((0, 0, 0, 1.5)),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_gives_zero_torque_a_status_a_diagnostic_and_a_warning(craft, controller, cause):
    FAULTS[cause](craft)
    assert craft.status("fault", cause)[1] == (0, 0, 0)
    assert craft.diagnostic(cause).level == DiagnosticStatus.ERROR
    craft.wait(lambda: cause in controller.output)


def test_a_lasting_fault_is_not_logged_every_period(craft, controller):
    before, start = len(controller.output), time.monotonic()
    craft.rate((math.nan, 0, 0))
    craft.status("fault", "rate is not finite")
    craft.wait(lambda: len(craft.received["status"]) >= 20)
    warnings = controller.output[before:].count("rate is not finite")
    assert warnings <= 2 * math.ceil((time.monotonic() - start) / 5)  # with and without a missed deadline


def test_zero_stamps_and_a_slightly_long_quaternion_are_usable(craft):
    craft.attitude([-1.02 * part for part in (-ROLLED[0], *ROLLED[1:])], stamp=lambda now: 0)
    status, _ = craft.status("certified", giving=lambda torque: torque[0] > 0)
    assert 0 <= status.state_age <= 1.5


def test_a_state_that_is_older_than_the_proof_covers_is_flown_and_flagged(craft):
    craft.rate(REST, stamp=lambda now: now - SECOND // 2)
    status, _ = craft.status("certified", "older than", where=lambda s: s.state_age >= 0.5, giving=any)
    diagnostic = craft.diagnostic("older than")
    assert status.age_exceeded and diagnostic.level == DiagnosticStatus.WARN
    assert diagnostic.message.startswith("unproved: ")

    craft.rate(REST)
    craft.status("certified", where=lambda status: not status.age_exceeded)


def test_samples_out_of_order_do_not_age_the_state(craft):
    delays = itertools.cycle([0, 5 * SECOND, 5 * SECOND])
    craft.rate(REST, hz=100, stamp=lambda now: now - next(delays))
    craft.status("certified")
    craft.wait(lambda: len(craft.received["status"]) >= 12)
    assert {status.mode for status in craft.received["status"]} == {"certified"}


def test_a_tumble_is_recovery_with_torque_against_it(craft):
    craft.rate((0.1, 0, 0))
    assert craft.status("recovery")[1][0] < 0
    assert craft.diagnostic("recovery").level == DiagnosticStatus.WARN


def test_a_stalled_process_reports_the_missed_deadline(craft, controller):
    controller.send_signal(signal.SIGSTOP)
    craft.idle(0.6)
    craft.received["status"].clear()
    controller.send_signal(signal.SIGCONT)
    (late, *_) = craft.wait(lambda: [status for status in craft.received["status"] if status.hold > 0.5])
    assert late.hold_exceeded and "missed deadline" in late.reason


def test_the_service_disables_and_enables_the_output(craft):
    assert craft.call("enable", SetBool, data=False).success
    for _ in range(3):
        assert craft.status("disabled")[1] == (0, 0, 0)
    assert craft.call("enable", SetBool, data=True).success


def test_the_torque_follows_a_new_target_and_a_bad_one_is_refused(craft):
    beyond = (math.sin(0.4), 0.0, 0.0, math.cos(0.4))
    craft.attitude(beyond, "target", hz=10, reliable=True)
    status, torque = craft.status("certified", where=lambda status: status.target.x > 0)
    assert xyzw(status.reference) == pytest.approx(beyond) and torque[0] > 0

    craft.attitude((0, 0, 0, 0), "target", hz=10)
    assert xyzw(craft.status("certified", "target refused")[0].target) == pytest.approx(beyond)

    craft.attitude((0, 0, 0, 1), "target", hz=10)
    craft.status("certified", where=lambda status: status.target.x == 0)
    craft.stream("target", None)


def test_the_filter_passes_a_safe_torque_limits_a_wild_one_and_takes_over_from_a_stale_one(craft):
    nominal = WrenchStamped()
    fill(nominal.wrench.torque, (1e-4, 0, -2e-4))
    craft.stream("nominal_torque", nominal)
    _, torque = craft.status("certified", where=lambda status: status.filtering)
    assert torque == pytest.approx((1e-4, 0, -2e-4), abs=1e-7)

    fill(nominal.wrench.torque, (5, 0, 0))
    _, torque = craft.status("certified", where=lambda status: status.filtering, giving=lambda u: u[0] > 1e-3)
    assert torque[0] <= 0.012

    craft.stream("nominal_torque", None)
    status, torque = craft.status("certified", "nominal_torque is silent")
    assert not status.filtering and torque[0] < 0


def test_the_filter_does_not_pass_a_torque_that_would_break_the_rate_limit(craft, attitude_certificate):
    rolls = np.linspace(0, attitude_certificate.problem.state_limits[0], 2000)
    states = np.array([[roll, 0, 0, 0, 0, 0] for roll in rolls])
    craft.attitude((0, 0, 0, 1))
    craft.rate((rolls[attitude_certificate.barrier(states) < 0].max(), 0, 0))
    nominal = WrenchStamped()
    fill(nominal.wrench.torque, (0.012, 0, 0))
    craft.stream("nominal_torque", nominal)
    _, torque = craft.status("certified", where=lambda status: status.filtering and status.barrier > -0.01)
    assert torque[0] < 0  # at the edge it must cancel the disturbance
    craft.stream("nominal_torque", None)


def test_parameters_are_described_and_cannot_change_in_flight(craft):
    names = [parameter.name for parameter in parameters.CONTROLLER]
    described = craft.call("controller/describe_parameters", DescribeParameters, names=names).descriptors
    assert len(described) == len(names) and all(entry.description for entry in described)
    assert described[names.index("state_timeout")].floating_point_range[0].from_value > 0

    changes = [Parameter("state_timeout", value=9.0), Parameter("use_sim_time", value=True)]
    messages = [change.to_parameter_msg() for change in changes]
    results = craft.call("controller/set_parameters", SetParameters, parameters=messages).results
    assert [result.successful for result in results] == [False, False]
