"""Where a run begins: as given, or drawn from the states in which control may begin as certified."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.certificate import Certificate
from dmpc_ros.errors import InputError
from dmpc_ros.simulation.metrics import cone_clearance
from dmpc_ros.simulation.plant import RigidBody
from dmpc_ros.simulation.plant.adversary import tube_angle
from dmpc_ros.simulation.seeds import Stream, generator

STARTS = ("inside", "edge", "mixed")
CONE_ROOM = math.radians(1)  # beyond the tube and the attitude's error, at a drawn start
TRIES = 2000


def initial_state(
    certificate: Certificate,
    seed: int = 0,
    mrp: Sequence[float] | None = None,
    rate_deg_s: Sequence[float] | None = None,
    start: str = "inside",
) -> np.ndarray:
    """Return body rates and MRPs as given, zero where one is left out.

    With neither, draw the state from the seed. "inside" is the paper's way: uniformly from the certified
    set, at rest for the attitude model. "edge" goes on from there to the set's edge, by speeding up or,
    with cones, by turning toward one. "mixed" is "edge" for odd seeds.
    """
    if start not in STARTS:
        raise InputError(f"start must be one of {', '.join(STARTS)}, not {start!r}")
    if mrp is None and rate_deg_s is None:
        rng = generator(seed, Stream.INITIAL_STATE)
        state = _inside(certificate, rng)
        return _edge(certificate, rng, state) if start == "edge" or (start == "mixed" and seed % 2) else state
    if not certificate.problem.is_spacecraft:
        raise InputError("initial_mrp and initial_rate_deg_s need a spacecraft; this is a custom problem")
    return np.concatenate(
        [np.radians(_vector("initial_rate_deg_s", rate_deg_s)), _vector("initial_mrp", mrp)]
    )


def stored_wheel_momentum(body: RigidBody, rate: np.ndarray, share: float, seed: int) -> np.ndarray | None:
    """Return the wheel momenta that make the total `share` of `stored_momentum`, in a drawn direction."""
    wheels, free = body.problem.wheels, body.problem.free_axes
    if not wheels:
        if share:
            raise InputError("a share of stored momentum needs a problem with wheels")
        return None
    if not 0 <= share < math.inf:
        raise InputError(f"the share of stored momentum must be finite and 0 or more, not {share}")
    total = np.zeros(3)
    total[free] = generator(seed, Stream.MOMENTUM).normal(size=len(free))
    total *= share * wheels.stored_momentum / np.linalg.norm(total)
    each = wheels.allocation @ (total - body.inertia @ rate)
    return np.clip(each, -wheels.momentum_limits, wheels.momentum_limits)


def may_begin(certificate: Certificate, states: np.ndarray) -> np.ndarray:
    """Mark the true states (N, n) in which control begins as certified, whatever the sensors' errors."""
    problem, faces = certificate.problem, certificate.faces
    if faces:
        good = np.ones(len(states), bool)
        errors = np.zeros((9, 1, problem.n_states))  # none, then each corner
        errors[1:, 0, :3] = np.array(list(itertools.product((-1, 1), repeat=3))) * problem.uncertainty.rate
        for barrier, entry in zip(certificate.barriers, faces.entry, strict=True):
            h = barrier(states + errors)
            good &= (h[0] <= 0) & (h[1:].max(axis=0) <= entry)
    else:
        good = certificate.barrier(states) <= 0
    if problem.cones:
        room = tube_angle(certificate) + 2 * problem.uncertainty.attitude + CONE_ROOM
        good &= cone_clearance(problem, rotation.quaternion_from_mrp(states[:, 3:])).min(axis=1) >= room
    return good


def _inside(certificate: Certificate, rng: np.random.Generator) -> np.ndarray:
    problem = certificate.problem
    for _ in range(TRIES):
        state = _in_plane(certificate, certificate.sample_states(1, rng, at_rest=problem.has_attitude)[0])
        if may_begin(certificate, state[None])[0]:
            return state
    raise InputError("no drawn state was clear of every cone and limit; give the initial state")


def _in_plane(certificate: Certificate, state: np.ndarray) -> np.ndarray:
    axis = certificate.problem.planar_axis
    return state if axis is None else np.where(np.arange(len(state)) % 3 == axis, state, 0.0)


def _edge(certificate: Certificate, rng: np.random.Generator, state: np.ndarray) -> np.ndarray:
    problem = certificate.problem
    if problem.cones:  # a reference must start slowly, so the edge that matters is a cone's
        for _ in range(TRIES):
            goal = _in_plane(certificate, certificate.sample_states(1, rng, at_rest=True)[0])
            if not may_begin(certificate, goal[None])[0]:
                return _furthest(lambda x: may_begin(certificate, x), state, goal)
        return state
    # Half of the components are at their limits, so that edges and corners of a box are drawn too.
    way = np.clip(rng.uniform(-2, 2, problem.n_states), -1, 1)
    way[problem.attitude_states] = 0
    way = _in_plane(certificate, way)
    base = np.zeros_like(state)
    base[problem.attitude_states] = state[problem.attitude_states]
    goal = base + 1.01 * problem.state_limits * way / np.abs(way).max()
    return _furthest(lambda x: may_begin(certificate, x), base, goal)


def _furthest(allowed: Callable[[np.ndarray], np.ndarray], good: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """Go along the line from an allowed point to one that is not, up to a millionth short of the edge."""
    for _ in range(4):
        line = np.linspace(good, bad, 33)
        first = max(int(np.argmin(allowed(line))), 1)
        good, bad = line[first - 1], line[first]
    return good


def _vector(name: str, values: Sequence[float] | None) -> np.ndarray:
    vector = np.zeros(3) if values is None else np.asarray(values, dtype=float)
    if vector.shape != (3,) or not np.isfinite(vector).all():
        raise InputError(f"{name} must be three finite numbers, not {values}")
    return vector
