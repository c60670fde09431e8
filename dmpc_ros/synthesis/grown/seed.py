"""A first small invariant set, from the problem alone, or the reason why none can exist."""

import numpy as np

from dmpc_ros.errors import SynthesisError
from dmpc_ros.polynomial import dot
from dmpc_ros.synthesis.grown.feedback import Iterate, refit
from dmpc_ros.synthesis.grown.plan import Plan
from dmpc_ros.synthesis.grown.rays import Rays
from dmpc_ros.synthesis.model import Model, quadratic_form


def require_authority(model: Model) -> None:
    """Refuse a matched disturbance that outweighs the input, or a system that no input steers."""
    model.riccati(model.Q, model.R)
    if model.matched and model.authority_share >= 1:
        bound = model.problem.disturbance_bound
        word = "input" if not model.problem.is_spacecraft else "torque"
        raise SynthesisError(
            f"impossible: the robust barrier condition fails, since the disturbance bound {bound:g} is not "
            f"below the {word} limit in every direction; it must be below {bound / model.authority_share:g}"
        )


def seed(model: Model, plan: Plan, rays: Rays) -> Iterate:
    """Return a level set of an LQR's cost, shrunk until it withstands a share of the disturbance."""
    weights = np.ones(model.n)
    for _ in range(20):  # reweigh until the set that the input limit allows spans every state alike
        P = model.riccati(np.diag(weights), np.eye(model.m))
        K, spread = model.B.T @ P, np.linalg.inv(P)
        height = 1 / np.einsum("ij,jk,ik->i", model.faces @ K, spread, model.faces @ K).max()
        weights = np.clip(weights * np.sqrt(2 * height * spread.diagonal()), 1e-6, 1e6)
    form = quadratic_form(P / height, model.z)
    form *= max(1, 1.1 / form(rays.ends).min())
    kappa = [dot(-row, model.z) for row in K]
    for shrink in range(6):
        guess = Iterate(form * 2**shrink - 1, kappa, {}, level=0.3 * 0.25**shrink, nu=0.0, margin=0.0)
        found = refit(model, plan, guess)
        if found and found.margin > 0:
            return found
    raise SynthesisError("the robust barrier condition fails even for a small set")
