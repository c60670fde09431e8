"""Stand-ins for px4_msgs and bsk_msgs, which PyPI lacks: the same type names and fields, built by rosidl."""

import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
from rosidl_adapter.msg import convert_msg_to_idl
from rosidl_generator_c.cli import GenerateC
from rosidl_generator_py.cli import GeneratePython
from rosidl_generator_type_description.cli import HashTypeDescription
from rosidl_typesupport_c.cli import GenerateCTypesupport
from rosidl_typesupport_fastrtps_c.cli import GenerateFastRTPSCTypesupport


def fields(kind, *names):
    return [f"{kind} {name}" for name in " ".join(names).split()]


TIMES = fields("uint64", "timestamp timestamp_sample")
STAMP = ["builtin_interfaces/Time stamp"]
DEFINITIONS = {
    "px4_msgs": {
        "VehicleOdometry": [
            "uint32 MESSAGE_VERSION = 0",
            "uint8 POSE_FRAME_UNKNOWN = 0",
            "uint8 POSE_FRAME_NED = 1",
            *TIMES,
            *["uint8 pose_frame", "float32[3] position", "float32[4] q", "uint8 velocity_frame"],
            *fields("float32[3]", "velocity angular_velocity"),
            *fields("float32[3]", "position_variance orientation_variance velocity_variance"),
            *["uint8 reset_counter", "int8 quality"],
        ],
        "VehicleControlMode": [
            "uint64 timestamp",
            *fields("bool", "flag_armed flag_multicopter_position_control_enabled"),
            *(
                f"bool flag_control_{what}_enabled"
                for what in ("manual", "auto", "offboard", "position", "velocity", "altitude", "climb_rate")
                + ("attitude", "rates", "allocation")
            ),
        ],
        "OffboardControlMode": [
            "uint64 timestamp",
            *fields(
                "bool", "position velocity acceleration attitude body_rate thrust_and_torque direct_actuator"
            ),
        ],
        "VehicleTorqueSetpoint": [*TIMES, "float32[3] xyz"],
        "VehicleThrustSetpoint": [*TIMES, "float32[3] xyz"],
    },
    "bsk_msgs": {
        "SCStatesMsgPayload": [
            *STAMP,
            *fields(
                "float64[3]",
                "r_bn_n v_bn_n r_cn_n v_cn_n sigma_bn omega_bn_b omegadot_bn_b",
                "totalaccumdvbdy totalaccumdv_bn_b totalaccumdv_cn_n nonconservativeaccelpntb_b",
            ),
            "uint64 mrpswitchcount",
        ],
        "CmdTorqueBodyMsgPayload": [*STAMP, "float64[3] torquerequestbody"],
        "RWSpeedMsgPayload": [*STAMP, *fields("float64[36]", "wheelspeeds wheelthetas")],
        "ArrayMotorTorqueMsgPayload": [*STAMP, "float64[36] motortorque"],
    },
}
LIBRARIES = [
    *(
        f"builtin_interfaces__rosidl_{part}"
        for part in ("generator_c", "generator_py", "typesupport_fastrtps_c")
    ),
    *(
        "rosidl_runtime_c",
        "rosidl_typesupport_fastrtps_c",
        "rosidl_typesupport_fastrtps_cpp",
        "fastcdr",
        "rcutils",
        "stdc++",
    ),
]
PREFIX = Path(sys.prefix)


def build(package, messages, folder):
    """Make `package` importable from `folder`. One library builds far sooner than CMake's nine."""
    work, target = folder / "build" / package, folder / package
    (work / "msg").mkdir(parents=True)
    for name, lines in messages.items():
        (work / f"msg/{name}.msg").write_text("\n".join(lines) + "\n")
        convert_msg_to_idl(work, package, Path(f"msg/{name}.msg"), work / "msg")
    given = package, [f"{work}:msg/{name}.idl" for name in messages], [str(PREFIX / "share")]
    hashes = HashTypeDescription("hash").generate_type_hashes(*given, work)
    GenerateC("c").generate(*given, work, type_description_files=hashes)
    GenerateFastRTPSCTypesupport("fastrtps").generate(*given, work)
    GenerateCTypesupport("c", typesupport_implementations=["rosidl_typesupport_fastrtps_c"]).generate(
        *given, work
    )
    GeneratePython("py", typesupport_implementations=["rosidl_typesupport_c"]).generate(*given, target)
    (target / "__init__.py").touch()

    whole = work / "whole.cpp"  # the headers take longer to compile than the sources
    whole.write_text("".join(f'#include "{path}"\n' for path in (work / "msg").rglob("*.cpp")))
    headers = [work.parent, sysconfig.get_path("include"), np.get_include(), PREFIX / "include"]
    command = [
        "cc",
        "-shared",
        "-fPIC",
        "-w",
        *(f"-I{path}" for path in [*headers, *PREFIX.glob("include/*")]),
    ]
    command += [
        whole,
        *work.rglob("*.c"),
        *target.rglob("*.c"),
        f"-L{PREFIX}/lib",
        f"-Wl,-rpath,{PREFIX}/lib",
    ]
    library = target / f"{package}_s__rosidl_typesupport_c.so"
    subprocess.run([*command, *(f"-l{name}" for name in LIBRARIES), "-o", library], check=True)
