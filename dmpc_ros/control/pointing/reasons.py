"""Why a step of the pointing law was unusual. A reason's code is its position."""

from dmpc_ros.control.cones.gate import REASONS as CONE_REASONS
from dmpc_ros.control.step.law import REASONS as STEP_REASONS

_OWN = {
    "rate_not_finite": "the rate is not finite",
    "attitude_not_finite": "the attitude quaternion is not finite",
    "attitude_zero": "the attitude quaternion is zero",
    "attitude_length": "the attitude quaternion is far from unit length",
    "attitude_tilted": "the attitude is tilted by more than 30 deg, and this vehicle is planar",
    "target_not_finite": "the target quaternion is not finite",
    "target_length": "the target quaternion is far from unit length",
    "target_tilted": "the target is tilted by more than 30 deg, and this vehicle is planar",
    "target_not_identity": "with constraints tied to a fixed frame, the only target is the identity",
    "aim_unusable": "the aim's axis or direction is zero, not finite, or along a planar vehicle's axis",
    "target_rate_not_finite": "the target's rate is not finite",
    "wheels_not_finite": "the wheels' momentum is not finite",
    "filter_with_cones": "the safety filter does not keep cones",
    "paused": "no torque is being applied",
    "handing_over": "the state is not yet well inside the set",
    "wheel_saturated": "a wheel is at its momentum limit, and its torque is cut",
    "outside_tube": "the body is outside the tube that keeps the cones: braking, to start again",
    "momentum_high": "the total momentum is over 80% of stored_momentum: unload the wheels",
    "target_too_fast": "the target turns faster than target_rate_limit_deg_s: no accuracy is proved",
    "beyond_accuracy": "the error is beyond the proved accuracy: a disturbance or an error exceeds its bound",
}
REASONS = STEP_REASONS | _OWN | CONE_REASONS
CODES = {name: code for code, name in enumerate(REASONS)}
FIRST_CONE_CODE = len(REASONS) - len(CONE_REASONS)
