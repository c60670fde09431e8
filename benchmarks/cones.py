"""Slews round cones: the published case, drawn scenes under hostile errors, and the time over IPOPT's."""

import argparse
import math
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from fastest_slew import fastest
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

import dmpc_ros
from dmpc_ros import Aim, AttitudeController, rotation
from dmpc_ros.certificate import Certificate
from dmpc_ros.control import Command
from dmpc_ros.problem.vehicle.cones import Cone
from dmpc_ros.resources import config_path
from dmpc_ros.rotation import Array
from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.run import Simulator, simulate
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.simulation.trajectory import Trajectory

VEHICLES = ("two_cones", "demo", "cubesat")
SCENES_OF_A_SET = 20  # these share their axes, angles and target, and so one controller
ROOM = math.radians(5)  # beyond the tube: a target that a path with this much can reach must arrive
ON_TARGET = math.radians(0.1)
DRIFT = 0.005  # deg/s, of the cones of every fifth set
HOLD = 30  # s for which a refused scene is flown on
LONGEST = 1500  # s


def certify(name: str) -> Certificate:
    """Synthesise for a shipped vehicle. One without cones is given any, so that its tube suits them."""
    problem = dmpc_ros.load_problem(config_path(f"{'vehicles/' * (name in VEHICLES)}{name}.yaml"))
    anything = [{"name": "any", "axis": [1, 0, 0], "direction": [0, 1, 0], "keep_out_deg": 30}]
    return dmpc_ros.synthesize(problem if problem.cones else problem.replace(cones=anything))


def with_cones(certificate: Certificate, cones: list[dict[str, Any]]) -> Certificate:
    """Return the same proof for other cones, checked again."""
    changed = Certificate(certificate.problem.replace(cones=cones), certificate.content)
    dmpc_ros.verify(changed)
    return changed


def at_rest(attitude: Rotation) -> Array:
    return np.append(np.zeros(3), rotation.mrp_from_quaternion(attitude.as_quat()))


def settling_time(run: Trajectory) -> float:
    """Return the time from which the error stays within 0.1 deg."""
    away = rotation.angle_from_mrp(run.state[:, 3:]) > ON_TARGET
    return math.inf if away[-1] else run.time[np.flatnonzero(away)[-1] + 1]


def clearance(cones: Sequence[Cone], directions: Iterable[Array], attitudes: Rotation) -> Any:
    """Return each attitude's least clearance, by SciPy's rotations and none of the controller's code."""
    least = math.inf
    for cone, direction in zip(cones, directions):
        angle = np.arccos(np.clip(np.sum(attitudes.apply(np.array(cone.axis)) * direction, axis=-1), -1, 1))
        least = np.minimum(least, (angle - cone.angle) * (1 if cone.keep_out else -1))
    return least


def direct(start: Rotation, end: Rotation) -> Rotation:
    return start * Rotation.from_rotvec(np.linspace(0, 1, 90)[:, None] * (start.inv() * end).as_rotvec())


def out_of_reach(
    cones: Sequence[Cone], directions: list[Array], start: Rotation, goals: Rotation, room: float
) -> bool:
    """Say whether it is certain that no path with this room joins the start to a goal.

    A grid over the MRPs keeps each cell that may hold a point of such a path, and joins those that touch.
    """
    half, step = 61, 1 / 60
    cells = step * (np.indices([2 * half + 1] * 3).reshape(3, -1).T - half)
    reach, length = step * math.sqrt(3) / 2, np.linalg.norm(cells, axis=1)
    free = length <= 1 + reach
    free[free] = clearance(cones, directions, Rotation.from_mrp(cells[free])) >= room - 4 * reach
    labels, count = ndimage.label(free.reshape([2 * half + 1] * 3), np.ones((3, 3, 3)))
    flat = labels.ravel()
    rim = free & free[::-1] & (length >= 1 - reach)  # where an MRP meets its opposite
    links = coo_array((np.ones(rim.sum()), (flat[rim], flat[::-1][rim])), shape=(count + 1, count + 1))
    parts = connected_components(links, directed=False)[1]
    first, *ends = labels[
        tuple(np.rint(Rotation.concatenate([start, goals]).as_mrp() / step + half).astype(int).T)
    ]
    return not first or parts[first] not in parts[ends]


def published(certificate: Certificate) -> bool:
    print("| Breeden and Panagou's case | Time to 0.1 deg (s) | Least clearance (deg) |\n|---|---|---|")
    passed = True
    for name, angle, start, longest in (
        ("cones of 45 deg", 45, (0.5, 0.5, 0.5, 0.5), 207),
        ("cones of 0.95 rad", math.degrees(0.95), (0.5, 0.9, 0.5, 0.5), 400),
    ):
        cones = [
            {
                "name": c.name,
                "axis": c.axis.tolist(),
                "direction": c.direction.tolist(),
                "keep_out_deg": angle,
            }
            for c in certificate.problem.cones
        ]
        case, aim = with_cones(certificate, cones), Aim((1, 1, 1), (0, -1, -1))
        run = simulate(case, at_rest(Rotation.from_quat(start)), duration=400, targets=[(0, aim)])
        print(f"| {name} | {settling_time(run):.1f} | {math.degrees(run.clearance.min()):.2f} |")
        passed &= settling_time(run) <= longest and summarize(case.problem, run).limits_held
    return passed


class Timed:
    """Plans after each step, as the ROS node does, and keeps the CPU times."""

    def __init__(self, controller: AttitudeController) -> None:
        self._controller = controller
        self.begin()

    def begin(self) -> None:
        self.slices, self.longest_step, self._refused_for = [], 0.0, 0.0

    @property
    def arrived(self) -> bool:
        """This ends the run, so it is also true once a refusal has been held."""
        return self._controller.arrived or self._refused_for > HOLD

    def __getattr__(self, name: str) -> Any:
        return getattr(self._controller, name)

    def step(self, *arguments: Any, **options: Any) -> Command:
        asked = time.process_time()
        command = self._controller.step(*arguments, **options)
        began = time.process_time()
        self.longest_step = max(self.longest_step, began - asked)
        self._controller.plan()
        spent = time.process_time() - began
        if self.refusal:  # planning is timed up to its answer; a drifting cone then makes it try again
            self._refused_for += self.certificate.problem.period
        elif spent > 1e-4:  # less is a call with nothing to do
            self.slices.append(spent)
        return command


class Outcome(NamedTuple):
    blocked: bool  # the direct slew enters a cone
    arrived: bool
    excused: bool  # it was refused, and no path with 5 deg of room exists
    least: float  # clearance, rad
    strayed: float  # from the reference, as a share of the tube's angle
    broke: bool  # a limit or a cone
    uncertified: int  # steps
    planning: float  # s of CPU
    longest_slice: float
    longest_step: float
    waited: float  # s of flight over which the slices were spread


def draw_cones(rng: np.random.Generator, count: int, drift: float) -> list[dict[str, Any]]:
    """Cones share up to three body axes, so that some overlap to form walls and pockets."""
    axes, cones = rng.normal(size=(rng.integers(1, 4), 3)), []
    for j in range(count):
        keep_in = rng.random() < 0.2
        size = {"keep_in_deg": rng.uniform(80, 140)} if keep_in else {"keep_out_deg": rng.uniform(10, 60)}
        place = {"axis": rng.choice(axes).tolist(), "direction": [1, 0, 0], "drift_deg_s": drift}
        cones.append({"name": f"c{j}", **place, **size})
    return cones


def draw_scene(
    rng: np.random.Generator, cones: Sequence[Cone], tube: float, target: Rotation, blocked: bool
) -> tuple[Rotation, list[Array], bool]:
    """Return a start and directions that leave both ends clear, and whether the direct slew is blocked."""
    while True:
        start = Rotation.random(rng=rng)
        ends, directions = Rotation.concatenate([start, target]), []
        for cone in cones:
            for direction in Rotation.random(30, rng=rng).apply([1, 0, 0]):
                if clearance([cone], [direction], ends).min() > tube + math.radians(0.5):
                    directions.append(direction)
                    break
        if len(directions) == len(cones):
            meets = clearance(cones, directions, direct(start, target)).min() < 0
            if meets or not blocked:
                return start, directions, meets


def closing_in(cone: Cone, direction: Array, start: Rotation) -> Array:
    """Return the rate at which a cone drifts at its full speed toward the axis, as that lies at the start."""
    turn = np.cross(direction, start.apply(np.array(cone.axis))) * (1 if cone.keep_out else -1)
    return (1 - 1e-6) * cone.drift * turn / np.linalg.norm(turn)


def fly_set(vehicle: Certificate, number: int) -> Iterator[Outcome]:
    """Yield the outcomes of one set of cones. Every fourth set has an Aim for its target."""
    rng = np.random.default_rng(number)
    certificate = with_cones(
        vehicle, draw_cones(rng, 1 + number // len(VEHICLES) % 6, DRIFT * (number % 5 == 4))
    )
    problem, tube = certificate.problem, certificate.tracking.tube.angle
    target, axis = Rotation.random(rng=rng), np.array(problem.cones[0].axis)
    asked, rolls = target.as_quat(), np.zeros((1, 1))
    if number % 4 == 3:
        asked, rolls = Aim(axis, target.apply(axis)), np.radians(np.arange(0, 360, 0.25))[:, None]
    state, sky = np.zeros(6), []  # each run reads these afresh
    options = {"errors": "hostile", "substeps": 2, "solver": "exact", "until_arrival": True}
    options |= {"momentum_share": 0.5} if problem.wheels else {}
    simulator = Simulator(
        certificate, Scenario(state, LONGEST, targets=[(0, asked)], directions=sky, **options)
    )
    timed = simulator.controller = Timed(simulator.controller)
    for seed in range(number * SCENES_OF_A_SET, (number + 1) * SCENES_OF_A_SET):
        start, directions, blocked = draw_scene(rng, problem.cones, tube, target, rng.random() < 0.8)
        state[:] = at_rest(start)
        sky[:] = [(0, c.name, d, closing_in(c, d, start)) for c, d in zip(problem.cones, directions)]
        timed.begin()
        run = simulator.run(seed)
        attitudes = Rotation.from_quat(run.attitude)
        near = rotation.angle_from_mrp(run.state[-1, 3:]) <= tube + math.radians(0.25)
        arrived = run.arrived[-1] and near and not timed.refusal
        goals = target * Rotation.from_rotvec(rolls * axis)
        excused = bool(timed.refusal) and out_of_reach(problem.cones, directions, start, goals, tube + ROOM)
        if not (arrived or excused):
            print(f"Set {number}, seed {seed} did not arrive. {timed.refusal}", file=sys.stderr)
        yield Outcome(
            blocked,
            arrived,
            excused,
            clearance(problem.cones, run.directions.swapaxes(0, 1), attitudes).min(),
            (attitudes.inv() * Rotation.from_quat(run.reference)).magnitude().max() / tube,
            not summarize(problem, run).limits_held,
            np.sum(run.mode != "certified"),
            sum(timed.slices),
            max(timed.slices, default=0),
            timed.longest_step,
            len(timed.slices) * problem.period,
        )


def scenes(vehicles: dict[str, Certificate], count: int) -> bool:
    print(
        "| Vehicle | Tube (deg) | Scenes | Direct slew blocked | Arrived | Refused, out of reach "
        "| Broke a cone or limit | Steps not certified | Least clearance (deg) | Most of the tube used |"
    )
    print("|---" * 10 + "|")
    outcomes = []
    for first, (name, vehicle) in enumerate(vehicles.items()):
        numbers = range(first, max(count // SCENES_OF_A_SET, len(vehicles)), len(vehicles))
        flown = [outcome for number in numbers for outcome in fly_set(vehicle, number)]
        runs, outcomes = Outcome(*np.array(flown, float).T), outcomes + flown
        totals = (runs.blocked, runs.arrived, runs.excused, runs.broke, runs.uncertified)
        cells = [name, f"{math.degrees(vehicle.tracking.tube.angle):.2f}", len(flown)]
        cells += [*(f"{total.sum():.0f}" for total in totals), f"{math.degrees(runs.least.min()):.2f}"]
        print("|", " | ".join(map(str, cells)), f"| {runs.strayed.max():.0%} |", flush=True)
    runs = Outcome(*np.array(outcomes, float).T)
    print("\n| Planning | Median | 99th percentile | Longest |\n|---|---|---|---|")
    for name, values in (
        ("CPU time for a scene (ms)", 1000 * runs.planning),
        ("Its longest slice (ms)", 1000 * runs.longest_slice),
        ("Flight time over which it is spread (s)", runs.waited),
        ("The scene's longest `step` (ms)", 1000 * runs.longest_step),
    ):
        print(
            f"| {name} |", " | ".join(f"{value:.1f}" for value in np.percentile(values, [50, 99, 100])), "|"
        )
    held = runs.least.min() > 0 and not runs.broke.any() and not runs.uncertified.any()
    return held and (runs.arrived + runs.excused).all() and np.percentile(runs.planning, 99) <= 1


def over_fastest(certificate: Certificate, seed: int) -> tuple[float, float]:
    """Fly a slew whose direct way is blocked, and return its time and IPOPT's. Both have exact sensors."""
    problem, rng = certificate.problem, np.random.default_rng(seed)
    cones, directions = problem.cones, [cone.direction for cone in problem.cones]
    while True:
        ends = Rotation.random(2, rng=rng)
        clear = clearance(cones, directions, ends).min() > certificate.tracking.tube.angle + ROOM
        if clear and clearance(cones, directions, direct(*ends)).min() < 0:
            break
    start, target = ends.as_quat()
    options = {"solver": "exact", "until_arrival": True, "tolerance": ON_TARGET}
    run = simulate(
        certificate, at_rest(ends[0]), seed=seed, duration=LONGEST, targets=[(0, target)], **options
    )
    seconds = run.time[-1] if run.arrived[-1] else math.inf
    guesses = [(run.time[-1], run.attitude), (run.time[-1], direct(*ends).as_quat())]
    return seconds, fastest(problem, start, target, guesses)


def optimality(vehicles: dict[str, Certificate], count: int) -> bool:
    vehicles = vehicles | {"attitude": certify("attitude")}
    print("| Vehicle | Slews | Mean time (s) | IPOPT's (s) | Mean ratio | Worst |\n" + "|---" * 6 + "|")
    means = {}
    for name in ("two_cones", "attitude", "demo"):
        ours, best = np.array([over_fastest(vehicles[name], seed) for seed in range(count)]).T
        ratios = np.where(np.isfinite(best), ours / best, np.nan)
        means[name] = ratios.mean()
        print(
            f"| {name} | {count} | {ours.mean():.1f} | {best.mean():.1f} "
            f"| {means[name]:.2f} | {ratios.max():.2f} |",
            flush=True,
        )
    return max(means.values()) <= 1.5


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("published", "scenes", "fastest"))
    parser.add_argument(
        "--quick", action="store_true", help="60 scenes and 3 slews, in place of 1,000 and 20"
    )
    args = parser.parse_args()
    vehicles = {name: certify(name) for name in VEHICLES}
    parts = {
        "published": lambda: published(vehicles["two_cones"]),
        "scenes": lambda: scenes(vehicles, 60 if args.quick else 1000),
        "fastest": lambda: optimality(vehicles, 3 if args.quick else 20),
    }
    passed = True
    for name in [args.only] if args.only else parts:
        passed &= parts[name]()
        print(flush=True)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
