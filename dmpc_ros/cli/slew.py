"""Turn a running controller's spacecraft to an attitude. Ctrl-C brakes and holds."""

import argparse
import re

from dmpc_ros.cli import _operate
from dmpc_ros.errors import InputError

_FORMS = {
    "quaternion": (4, "X Y Z W, from body to world"),
    "euler": (3, "ROLL PITCH YAW in degrees: R = Rz(yaw) Ry(pitch) Rx(roll)"),
    "aim": (6, "a body axis X Y Z, then the world direction X Y Z to point it in; the roll is free"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # or -1e-3 and -10,0,0 would be taken for flags
    forms = parser.add_mutually_exclusive_group(required=True)
    for name, (_, description) in _FORMS.items():
        forms.add_argument(f"--{name}", nargs="+", metavar="N", help=description)
    parser.add_argument(
        "--enable", action="store_true", help="switch the output on, and clear a latched fault"
    )
    _operate.add_link_arguments(parser)


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from dmpc_ros import Aim, rotation
    from dmpc_ros.control.pointing.arguments import quaternion_defect, unit_quaternion
    from dmpc_ros.nodes.parameters import Parameter

    form = next(name for name in _FORMS if getattr(args, name))
    text = re.sub(r"[\[\]()]", " ", " ".join(getattr(args, form)))
    numbers = Parameter(f"--{form}", list, None, "", length=_FORMS[form][0]).parse(f"[{text}]")
    if form == "euler":
        numbers = rotation.quaternion_from_euler(np.radians(numbers)).tolist()
    target = Aim(numbers[:3], numbers[3:]) if form == "aim" else unit_quaternion(numbers)
    if target is None:
        raise InputError(quaternion_defect("target", numbers))
    return _operate.operate(args, lambda link: _operate.fly(link, target, args.enable))
