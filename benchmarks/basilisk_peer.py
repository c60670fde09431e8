"""Our controller, untuned, beside Basilisk's mrpSteering and mrpFeedback, on its spacecraft and wheels.

All fly the smallsat with three wheels and exact sensors, to targets that Basilisk's guidance gives. Their
gains were searched on the very flights that are scored. Exits with 1 if ours breaks a limit, leaves
`certified`, or takes over 1.1 times as long as their fastest tuning that keeps the rate limit.
"""

import argparse
import math
import sys
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from Basilisk.architecture import messaging
from Basilisk.fswAlgorithms import (
    attTrackingError,
    hillPoint,
    inertial3D,
    mrpFeedback,
    mrpSteering,
    rateServoFullNonlinear,
    rwMotorTorque,
)
from Basilisk.simulation import simpleNav
from Basilisk.utilities import macros, orbitalMotion, simIncludeGravBody
from scipy.optimize import differential_evolution

import dmpc_ros
from dmpc_ros import AttitudeController, Certificate, resources, rotation
from dmpc_ros.rotation import Array
from dmpc_ros.simulation.basilisk import TASK, BasiliskPlant

PROBLEM = dmpc_ros.load_problem(resources.vehicles()["smallsat"]).replace(
    torque_limit=None,
    wheels={"axes": np.eye(3), "torque_limit": 0.2, "momentum_limit": 50},
    uncertainty=None,
    observer=True,
    target_rate_limit_deg_s=0.04,
)
DISTURBANCE = [0.001, -0.001, 0.0005]  # N m; a tenth of their scenario's, since nothing unloads the wheels
ARRIVED = 1.0  # deg
DWELL, LONGEST, CHUNK = 100, 2000, 20  # s: flown after arrival, flown at most, and between looks at the error


class Flight(NamedTuple):
    errors: np.ndarray  # deg, at each period
    rates: np.ndarray  # the largest rate over its limit
    torques: np.ndarray  # N m, on each wheel
    uncertified: int  # periods

    @property
    def seconds(self) -> float:
        """The time after which the error stays within 1 deg."""
        outside = np.flatnonzero(self.errors > ARRIVED).max(initial=-1) + 1
        return outside * PROBLEM.period if outside < len(self.errors) else math.inf


class Steering(NamedTuple):
    """mrpSteering over rateServoFullNonlinear. The defaults are those of Basilisk's steering scenario."""

    K1: float = 0.05
    K3: float = 0.75
    P: float = 150
    Ki: float = 5
    omega_max_deg_s: float = 1

    RANGES = MappingProxyType(
        {"K1": (0.2, 1.5), "K3": (0.1, 3000), "P": (100, 3000), "omega_max_deg_s": (0.95, 1.06)}
    )

    def modules(self, guidance: Any) -> list[Any]:
        outer, servo = mrpSteering.mrpSteering(), rateServoFullNonlinear.rateServoFullNonlinear()
        outer.K1, outer.K3, outer.omega_max = self.K1, self.K3, math.radians(self.omega_max_deg_s)
        outer.guidInMsg.subscribeTo(guidance)
        servo.P, servo.Ki = self.P, self.Ki or -1  # a negative gain turns the integral off
        servo.integralLimit = 0.2 / (self.Ki or 1)
        servo.rateSteeringInMsg.subscribeTo(outer.rateCmdOutMsg)
        return [outer, servo]


class Feedback(NamedTuple):
    """mrpFeedback. It has no rate limit, but cruises at K / P times the MRP."""

    K_over_P: float
    P: float

    RANGES = MappingProxyType({"K_over_P": (0.018, 0.04), "P": (10, 60)})

    def modules(self, guidance: Any) -> list[Any]:
        law = mrpFeedback.mrpFeedback()
        law.K, law.P, law.Ki = self.K_over_P * self.P, self.P, -1
        return [law]


Gains = Steering | Feedback
SLEWS, TRACKING = "Slews", "Hill-frame tracking"
COUNTS = {SLEWS: 12, TRACKING: 3}
TUNED = {  # found by --tune, for the default flights
    SLEWS: {
        "mrpSteering": Steering(0.4212, 45.53, 828.6, 0, 0.9983),
        "mrpFeedback": Feedback(0.02917, 14.27),
    },
    TRACKING: {
        "mrpSteering": Steering(0.717, 136.9, 135.3, 0, 0.9642),
        "mrpFeedback": Feedback(0.02417, 12.52),
    },
}


class Loop:
    """The plant with Basilisk's guidance, and with `gains` its controller too."""

    def __init__(self, start: Array, tracking: bool, gains: Gains | None = None) -> None:
        self._tracking, self._gains, self.uncertified = tracking, gains, 0
        self.plant = BasiliskPlant(PROBLEM, [0, 0, 0, *start], connect=self._connect)

    def _connect(self, plant: BasiliskPlant) -> None:
        plant.outside.extTorquePntB_B = DISTURBANCE
        sensors, error = simpleNav.SimpleNav(), attTrackingError.attTrackingError()
        sensors.scStateInMsg.subscribeTo(plant.body.scStateOutMsg)
        self.target = self._hill_frame(plant, sensors) if self._tracking else inertial3D.inertial3D()
        error.attNavInMsg.subscribeTo(sensors.attOutMsg)
        error.attRefInMsg.subscribeTo(self.target.attRefOutMsg)
        modules = [sensors, self.target, error]
        if self._gains:
            modules += self._their_controller(plant, error.attGuidOutMsg)
        self._logs = error.attGuidOutMsg.recorder(), plant.wheels.rwMotorCmdInMsg.recorder()
        for place, module in enumerate([*modules, *self._logs]):
            plant.simulation.AddModelToTask(TASK, module, ModelPriority=50 - place)

    def _hill_frame(self, plant: BasiliskPlant, sensors: Any) -> Any:
        self._gravity = simIncludeGravBody.gravBodyFactory()
        earth, orbit = self._gravity.createEarth(), orbitalMotion.ClassicElements()
        earth.isCentralBody = True
        self._gravity.addBodiesTo(plant.body)
        orbit.a, orbit.e = 1e7, 0.01
        orbit.i, orbit.Omega, orbit.omega, orbit.f = np.radians([33.3, 48.2, 347.8, 85.3])
        plant.body.hub.r_CN_NInit, plant.body.hub.v_CN_NInit = orbitalMotion.elem2rv(earth.mu, orbit)
        frame = hillPoint.hillPoint()
        frame.transNavInMsg.subscribeTo(sensors.transOutMsg)
        return frame

    def _their_controller(self, plant: BasiliskPlant, guidance: Any) -> list[Any]:
        inertia = np.ravel(plant.body.hub.IHubPntBc_B).tolist()
        self._vehicle = messaging.VehicleConfigMsg().write(
            messaging.VehicleConfigMsgPayload(ISCPntB_B=inertia)
        )
        self._wheels = plant.wheel_factory.getConfigMessage()
        *outer, law = self._gains.modules(guidance)
        law.guidInMsg.subscribeTo(guidance)
        law.vehConfigInMsg.subscribeTo(self._vehicle)
        law.rwParamsInMsg.subscribeTo(self._wheels)
        law.rwSpeedsInMsg.subscribeTo(plant.wheels.rwSpeedOutMsg)
        motors = rwMotorTorque.rwMotorTorque()
        motors.controlAxes_B = np.eye(3).ravel().tolist()
        motors.rwParamsInMsg.subscribeTo(self._wheels)
        motors.vehControlInMsg.subscribeTo(law.cmdTorqueOutMsg)
        plant.wheels.rwMotorCmdInMsg.subscribeTo(motors.rwMotorTorqueOutMsg)
        return [*outer, law, motors]

    def _run_ours(self, controller: AttitudeController) -> None:
        plant = self.plant
        for _ in range(round(CHUNK / PROBLEM.period)):
            target = self.target.attRefOutMsg.read()
            command = controller.step(
                plant.attitude,
                plant.rate,
                target=rotation.quaternion_from_mrp(target.sigma_RN),
                target_rate=target.omega_RN_N if self._tracking else None,
                wheel_momentum=plant.wheel_momentum,
            )
            self.uncertified += command.mode != "certified"
            plant.advance(command.wheel_torque, DISTURBANCE)

    def fly(self, controller: AttitudeController | None = None) -> Flight:
        """Fly until the error has stayed small for DWELL seconds."""
        (guidance, motors), parts = self._logs, []
        for end in range(CHUNK, LONGEST + 1, CHUNK):
            if controller:
                self._run_ours(controller)
            else:
                self.plant.simulation.TotalSim.StepUntilStop(macros.sec2nano(end), -1)
            rates = np.abs(guidance.omega_BR_B + guidance.omega_RN_B) / PROBLEM.state_limits[:3]
            errors = np.degrees(rotation.angle_from_mrp(guidance.sigma_BR))
            parts.append((errors, rates.max(axis=1), motors.motorTorque[:, :3]))
            guidance.clear(), motors.clear()
            flight = Flight(*map(np.concatenate, zip(*parts)), self.uncertified)
            if flight.seconds + DWELL <= end:
                periods = round((flight.seconds + DWELL) / PROBLEM.period)
                return Flight(*(column[:periods] for column in flight[:3]), self.uncertified)
        return flight


def fly_ours(certificate: Certificate, start: Array, tracking: bool) -> Flight:
    return Loop(start, tracking).fly(AttitudeController(certificate))


def tune(gains: Gains, starts: Array, tracking: bool) -> Gains:
    """Search the gains' ranges by differential evolution. Keeping the rate limit comes before speed."""
    ranges = gains.RANGES

    def with_logs(logs: Array) -> Gains:
        return gains._replace(**{name: float(f"{math.exp(log):.4g}") for name, log in zip(ranges, logs)})

    def score(logs: Array) -> float:
        flights = []
        for start in starts:
            flights.append(flight := Loop(start, tracking, with_logs(logs)).fly())
            if flight.rates.max() > 1 or flight.seconds > LONGEST:
                return LONGEST * (1 + flight.rates.max())
        return mean_seconds(flights)

    first = np.log([getattr(gains, name) for name in ranges])
    bounds = np.log(list(ranges.values()))
    found = differential_evolution(
        score, bounds, x0=first, popsize=5, maxiter=3 * len(ranges) - 1, tol=0, polish=False, seed=0
    )
    print(f"The best of {found.nfev} tunings is {with_logs(found.x)}: {found.fun:.1f} s", flush=True)
    return with_logs(found.x)


def mean_seconds(flights: list[Flight]) -> float:
    return np.mean([flight.seconds for flight in flights])


def draw_starts(task: str, count: int | None = None, seed: int = 0) -> Array:
    """Draw attitudes uniformly from the unit ball of MRPs."""
    rng, count = np.random.default_rng(seed + (task == TRACKING)), count or COUNTS[task]
    directions = rng.normal(size=(count, 3))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True) * rng.random((count, 1)) ** (1 / 3)


def row(name: str, flights: list[Flight], ours: list[Flight]) -> str:
    limits = PROBLEM.wheels.torque_limits
    seconds = mean_seconds(flights)
    effort = (
        np.mean([np.minimum(np.abs(flight.torques), limits).sum() for flight in flights]) * PROBLEM.period
    )
    return (
        f"| {name} | {seconds:.1f} | {seconds / mean_seconds(ours):.3f} "
        f"| {max(flight.rates.max() for flight in flights):.3f} "
        f"| {max(flight.errors[-1] for flight in flights):.1e} | {effort:.1f} |"
    )


def plot(results: dict[str, dict[str, list[Flight]]], path: str) -> None:
    """Plot the first flight of each task."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 5.6), layout="constrained")
    panels = figure.subplots(2, len(results), sharex="col", sharey="row", squeeze=False)
    for (above, below), (task, flown) in zip(panels.T, results.items()):
        for order, (name, (flight, *_)) in enumerate(flown.items()):
            time = np.arange(len(flight.errors)) * PROBLEM.period
            above.semilogy(time, flight.errors, label=name, zorder=9 - order)
            below.plot(time, flight.rates, zorder=9 - order)
        for panel in (above, below):
            panel.axhline(1, color="0.4", linestyle=":")
        above.set(title=task, ylim=(1e-4, 300))
        below.set(xlabel="time (s)", xlim=(0, 600))
    panels[0, 0].set_ylabel("error (deg)")
    panels[1, 0].set_ylabel("largest rate over its limit")
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(path, dpi=110)


def compare(
    certificate: Certificate, task: str, starts: Array, search: bool = False
) -> dict[str, list[Flight]]:
    """Return every controller's flights, ours first."""
    tracking, peers = task == TRACKING, {"mrpSteering, its scenario's gains": Steering()}
    for name, gains in TUNED[task].items():
        peers[f"{name}, tuned"] = tune(gains, starts, tracking) if search else gains
    return {"dmpc_ros, untuned": [fly_ours(certificate, start, tracking) for start in starts]} | {
        name: [Loop(start, tracking, gains).fly() for start in starts] for name, gains in peers.items()
    }


def passes(ours: list[Flight], *peers: list[Flight]) -> bool:
    limits = PROBLEM.wheels.torque_limits
    safe = all(f.rates.max() <= 1 and (np.abs(f.torques) <= limits).all() and not f.uncertified for f in ours)
    rivals = [flights for flights in peers if all(flight.rates.max() <= 1 for flight in flights)]
    return safe and mean_seconds(ours) <= 1.1 * min(map(mean_seconds, rivals), default=LONGEST)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slews", type=int, default=COUNTS[SLEWS], help="from rest to a fixed target")
    parser.add_argument("--tracks", type=int, default=COUNTS[TRACKING], help="from rest into the Hill frame")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tune", action="store_true", help="search their gains again, as other flights need")
    parser.add_argument("--plot", metavar="PNG", help="draw the first flight of each task")
    args = parser.parse_args()

    certificate, results = dmpc_ros.synthesize(PROBLEM), {}
    for task, count in ((SLEWS, args.slews), (TRACKING, args.tracks)):
        flown = results[task] = compare(certificate, task, draw_starts(task, count, args.seed), args.tune)
        ours = next(iter(flown.values()))
        print(f"| {task} ({count}) | Mean time to 1 deg (s) | Over ours | Peak rate over its limit ", end="")
        print(f"| Worst error {DWELL} s later (deg) | Mean effort (N m s) |\n" + "|---" * 6 + "|")
        print("\n".join(row(name, flights, ours) for name, flights in flown.items()))
        ratios = [a.seconds / b.seconds for a, b in zip(ours, flown["mrpSteering, tuned"])]
        print(f"\nOne flight of ours takes {min(ratios):.2f} to {max(ratios):.2f} times tuned mrpSteering's.")
        print(f"Our steps outside `certified`: {sum(flight.uncertified for flight in ours)}\n", flush=True)
    if args.plot:
        plot(results, args.plot)
    return int(not all(passes(*flown.values()) for flown in results.values()))


if __name__ == "__main__":
    sys.exit(main())
