"""Problem files as people type and save them."""

import textwrap

import pytest

from dmpc_ros import InputError

pytestmark = pytest.mark.filterwarnings("error::dmpc_ros.errors.InputWarning")


INERTIAS = [
    "{ixx: 31, ixy: 0, ixz: 0, iyy: 77, iyz: 0, izz: 78}",
    "\n  Izz: 78\n  Ixx: 31\n  Iyy: 77",
    "{J11: 31, J22: 77, J33: 78}",
    '<inertia ixx="31" ixy="0.0" ixz="0" iyy="77" iyz="0" izz="78"/>',
    "Ixx = 31, Iyy = 77, Izz = 78",
    "[31 77 78]",
    "[31 77 78]';",
    "[31; 77; 78]",
    "\t[31\t77\t78];\t",
    "[31 0 0; 0 77 0; 0 0 78]",
    "[31, 0, 0; 0, 77, 0; 0, 0, 78];",
    "[31,0,0;0,77,0;0,0,78]",
    "[31 0 0  # x\n  0 77 0\n  0 0 78]",
    "[31 0 0; ...\n  0 77 0; ...\n  0 0 78]",
    "[[31.  0.  0.]\n [ 0. 77.  0.]\n [ 0.  0. 78.]]",
    "[[31], [77], [78]]",
    "[[31, 77, 78]]",
    "\n  - 31 0 0\n  - 0 77 0\n  - 0 0 78",
    "|\n  31 0 0\n  0 77 0\n  0 0 78",
    "31, 77, 78",
    "31,77,78",
    "31 77 78",
    "31; 77; 78",
    "(31, 77, 78)",
    "{31, 77, 78}",
    "{{31, 0, 0}, {0, 77, 0}, {0, 0, 78}}",
    "diag(31, 77, 78)",
    "diag([31 77 78]);",
    "np.diag([31., 77., 78.])",
    "np.array([[31, 0, 0], [0, 77, 0], [0, 0, 78]])",
    "1e-3 * diag([31000, 77000, 78000])",
    "[0.031 0.077 0.078] * 1e3",
    "[31000 77000 78000]/1000",
    "1.0e+02 *\n  0.31 0 0\n  0 0.77 0\n  0 0 0.78",
    "[31 77 78].'",
    "J = diag([31 77 78]);  % kg m^2",
    "[31, 77, 78]  // kg m^2",
    "diag{31,77,78}",
    "np.array([31,77,78], dtype=np.float64)",
    "dict(ixx=31, iyy=77, izz=78)",
    '<inertia ixx="31" iyy="77" izz="78"></inertia>',
    "\n  - ixx: 31\n  - iyy: 77\n  - izz: 78",
    "\n  [31, 0, 0],\n  [0, 77, 0],\n  [0, 0, 78]",
    "[62/2, 7.7*10^1, 78]",
    "[[31, 1.2e-15, 0], [-3e-16, 77, 0], [0, 1e-33, 78]]",
]
RATE_LIMITS = [
    "{x: 0.5, y: 0.2, z: 0.2}",
    "{yaw: .2, pitch: .2, roll: .5}",
    "{x:0.5, y:0.2, z:0.2}",
    "0.5,0.2,0.2",
    "[\u00b10.5, +-0.2, +/-0.2]",
]


def changed(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.2e-3", "12e-4"),
        ("1.2e-3", "'0.0012'"),
        ("[31, 77, 78]", "[31.0, 77, 7.8E1]"),
        ("[31, 77, 78]", "[[31, 0, 0], [0, 77, 0], [0, 0, 78]]"),
        ("[31, 77, 78]", "[31, 0, 0, 0, 77, 0, 0, 0, 78]"),
        ("[31, 77, 78]", "\n  - 31\n  - 77\n  - 78"),
        *(("[31, 77, 78]", inertia) for inertia in INERTIAS),
        *(("[0.5, 0.2, 0.2]", limits) for limits in RATE_LIMITS),
        ("[10, 10, 10, 1, 1, 1]", "diag([10 10 10 1 1 1])"),
        ("[10, 10, 10, 1, 1, 1]", "[10,10,10, 1,1,1]"),
        ("[10, 10, 10, 1, 1, 1]", "blkdiag(10*eye(3), diag([1, 1]), 1)"),
        ("control_rate_hz: 10", "% from the data sheet\ncontrol_rate_hz = 10;"),
        ("inertia: ", "inertia:"),
        ("[200, 200, 200]", "200*eye(3)"),
        ("[200, 200, 200]", "np.eye(3) * 200"),
        ("0.012", "0.012*ones(3,1)"),
        ("1.2e-3", "[1.2e-3]"),
        ("model: attitude", "```yaml\nmodel: attitude"),
        ("control_rate_hz: 10", "control_rate_hz: 10\n---"),
        ("control_rate_hz: 10", "control_rate_hz: 10\n...\n---\n# the end"),
        ("mrp_limit: 1", "wheels: null\ncones: []\nobserver: no\nuncertainty: {latency: 0}"),
        ("mrp_limit: 1", "synthesis.solver: auto"),
        ("0.012", "[0.012, .012, 1.2e-2]"),
        ("[200, 200, 200]", "200"),
        ("model: attitude", "model:\tAttitude"),
        ("model: attitude", "---\nmodel:\u00a0ATTITUDE"),
        ("inertia: [31, 77, 78]", "\uff49nertia\uff1a\uff3b\uff13\uff11\uff0c77\uff0c78\uff3d"),
        ("disturbance_norm: 2", "disturbance_norm: 2.0"),
        ("disturbance_norm: 2", "synthesis:"),
        ("control_rate_hz: 10", "control_rate_hz: 010\nsynthesis: {solver: AUTO, barrier_degree: Auto}"),
    ],
)
def test_another_spelling_gives_the_same_problem(text, load, attitude_problem, old, new):
    assert load(changed(text, old, new)) == attitude_problem


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_another_encoding_gives_the_same_problem(text, load, attitude_problem, encoding, ending):
    assert load(f"# kg m², °/s\n{text}".replace("\n", ending).encode(encoding)) == attitude_problem


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("torque_limit", "torque_limt", "unknown key 'torque_limt'; did you mean torque_limit"),
        ("mrp_limit: 1", "control_rate_hz: 5", "duplicate key control_rate_hz"),
        ("control_rate_hz: 10", "", "missing key control_rate_hz"),
        ("model: attitude", "", "missing key model"),
        ("model: attitude", "model: orbit", "model: must be one of attitude, rate, custom"),
        ("model: attitude", "model: rate", "mrp_limit: the rate model has no attitude"),
        ("0.012", "0,012", "torque_limit: has a decimal comma"),
        ("[0.5, 0.2, 0.2]", "[0,5, 0,2, 0,2]", "rate_limit_deg_s: has 6 values.*decimal comma"),
        ("[10, 10, 10, 1, 1, 1]", "[10, 10, 10]", "state_weights: has 3 values, but needs 6"),
        ("[0.5, 0.2, 0.2]", "0,5; 0,2; 0,2", "rate_limit_deg_s: has a decimal comma"),
        ("[0.5, 0.2, 0.2]", "1,5 2", "rate_limit_deg_s: has a decimal comma"),
        ("[0.5, 0.2, 0.2]", "{x: 0.5, y: 0.2}", "rate_limit_deg_s: lacks z"),
        ("[0.5, 0.2, 0.2]", "[0.5] * 3", "repeated in Python but scaled in MATLAB"),
        ("[0.5, 0.2, 0.2]", "diag(1, 2, 3)", "rate_limit_deg_s: has 3 rows, but needs one value or 3"),
        ("[31, 77, 78]", "[31, 77, 78, 0, 0, 0]", "inertia: has 6 values, whose order differs.*ixx: 31"),
        ("[31, 77, 78]", "{ixx: 31, iyy: 77, mass: 3}", "inertia: has the entry 'mass'"),
        ("[31, 77, 78]", "[31 0 0; 0 77; 0 0 78]", "inertia: row 2 has 2 values"),
        ("[31, 77, 78]", "31,, 77, 78", "inertia: has a comma with no number"),
        ("[31, 77, 78]", "[[31, 0.1, 0], [-0.1, 77, 0], [0, 0, 78]]", "inertia: is not symmetric"),
        ("1.2e-3", "[0.3, 0.4, 0]", r"disturbance_bound: is one bound.*write 0.5 .*0.4 with .*norm: inf"),
        ("mrp_limit: 1", "barrier_degree: 4", "barrier_degree: belongs indented under `synthesis:`"),
        ("mrp_limit: 1", "latency: 0.1", "latency: belongs indented under `uncertainty:`"),
        ("mrp_limit: 1", "synthesis: {observer: true}", "synthesis: observer: belongs at the top level"),
        (
            "mrp_limit: 1",
            "synthesis:\n\tsolver: scs\n  max_hold: 1",
            "indented with tabs and some with spaces",
        ),
        ("mrp_limit: 1", "---", "a second document begins"),
        ("mrp_limit: 1", "state_constraints: [0 <= mrp_1 >= 1]", "must be like a <= b"),
        ("mrp_limit: 1", "state_constraints: [(1e300*mrp_1)^2 <= 1]", "outside the range"),
        ("mrp_limit: 1", "state_constraints: [mrp_1 < 0,5]", "decimal comma in 'mrp_1 < 0,5'"),
        ("mrp_limit: 1", "state_constraints: [abs(mrp_1) + abs(mrp_2) < 1]", "is not a polynomial"),
        ("mrp_limit: 1", "uncertainty:\n  inertia: 0.5 % of it", "inertia: must be a plain number"),
        ("[0.5, 0.2, 0.2]", "[0,5, 1]", "must be positive.*On line 5: .*decimal commas"),
        ("[0.5, 0.2, 0.2]", "{x: 0,5, y: 0,2, z: 0,2}", "x: 0,5 has a decimal comma"),
        ("[0.5, 0.2, 0.2]", "[0.5, 0.2, 0.2] deg/s", "line 5 .*a unit or remark goes after #"),
        ("[31, 77, 78]", "magic(3,3)", "inertia: cannot be read: 'magic"),
        ("[31, 77, 78]", "[31 77 78]/0", "inertia: cannot be read"),
        ("torque_limit", " torque_limit", "line 4 .*not valid YAML"),
        ("1.2e-3", ".nan", "disturbance_bound: must be finite, not NaN"),
        ("1.2e-3", "-1", "disturbance_bound: must be zero or positive"),
        ("0.012", "12 mNm", "torque_limit: must be a plain number"),
        (
            "[31, 77, 78]",
            "[[31, 1, 0], [0, 77, 0], [0, 0, 78]]",
            r"inertia: is not symmetric: entry \(1, 2\)",
        ),
        ("[31, 77, 78]", "[[1, 2, 0], [2, 1, 0], [0, 0, 1]]", "inertia: is not positive definite"),
        ("[31, 77, 78]", "[31, 77, 78", "line 3.*not valid YAML"),
        ("mrp_limit: 1", "synthesis: {barrier_degree: 100}", "barrier_degree: .*degree limit is 8"),
        ("mrp_limit: 1", "synthesis: {max_hold: 0.01}", "max_hold: must be at least the control period"),
        ("mrp_limit: 1", "state_constraints: [rate_1^99999 <= 1]", "above the limit of 8"),
        ("mrp_limit: 1", "state_constraints: ['sin(rate_1) <= 1']", "is not a polynomial"),
        ("mrp_limit: 1", "state_constraints: [speed <= 1]", "unknown name 'speed'"),
        ("mrp_limit: 1", "state_constraints: [mrp_1 >= 0.1]", "must hold strictly at the origin"),
        ("torque_limit: 0.012", "torque_polytope: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]", "torque_polytope:"),
        ("mrp_limit: 1", "torque_polytope: [[1, 0, 0]]", "has both torque_limit and torque_polytope"),
    ],
)
def test_a_mistake_is_named(text, load, old, new, message):
    with pytest.raises(InputError, match=f"problem.yaml: .*{message}"):
        load(changed(text, old, new))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holds no problem"),
        (b"#" * 70_000, "larger than the limit of 64 KiB"),
        (b"\x89MCAP\0\0\0", "not a text file"),
        (b"[" * 5000, "nest"),
        (b"a: &a [*a]", "refers to itself"),
        (b"/**: {ros__parameters: {certificate: {problem: {model: rate}}}}", "is a certificate"),
        (b"a: {model: rate}\nb: {ros__parameters: {inertia: 1}}", r"several places \(a:, b: ros__"),
    ],
    ids=["empty", "large", "binary", "deep", "recursive", "certificate", "two"],
)
def test_another_kind_of_file_is_refused(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


@pytest.mark.parametrize(
    "above",
    [["/**", "ros__parameters"], ["/**: ros__parameters"], ["/sat", "dmpc", "ros__parameters"], ["dmpc"]],
)
def test_a_problem_is_found_in_a_parameter_file(text, load, attitude_problem, above):
    text += "use_sim_time: true\n"
    for name in reversed(above):
        text = f"{name}:\n{textwrap.indent(text, '  ')}"
    assert load(f"{text}camera:\n  ros__parameters: {{fps: 30}}") == attitude_problem


@pytest.mark.parametrize(
    ("typed", "inside"),
    [
        ("mrp_1 < 0.5", [True, True, False]),
        ("0.5 > mrp_1", [True, True, False]),
        ("-0.5 <= mrp_1 <= 0.5", [False, True, False]),
        ("0.5 > mrp_1 >= -0.5", [False, True, False]),
        ("0.5 >= abs((mrp_1))", [False, True, False]),
        ("|mrp_1| < 0.5", [False, True, False]),
        ("mrp_1\u00b2 < 0.25", [False, True, False]),
        ("mrp_1.^2 < pi/12.5", [False, True, False]),
        ("abs(mrp_1) \u2264 0.5", [False, True, False]),
    ],
)
def test_strict_and_two_sided_constraints_are_read(text, load, typed, inside):
    problem = load(f"{text}state_constraints:\n  - {typed}")
    assert problem.contains([[0, 0, 0, mrp, 0, 0] for mrp in (-0.51, 0.49, 0.51)]).tolist() == inside


@pytest.mark.parametrize("half", ["[31 1 2; 77 3; 78]", "[[31], [1, 77], [2, 3, 78]]"])
def test_one_triangle_of_a_symmetric_matrix_is_enough(text, load, half):
    assert load(changed(text, "[31, 77, 78]", half)).inertia.tolist() == [[31, 1, 2], [1, 77, 3], [2, 3, 78]]


def test_a_constraint_is_parsed_and_never_run(text, load, tmp_path):
    marker = tmp_path / "ran"
    with pytest.raises(InputError, match="is not a polynomial"):
        load(f"{text}state_constraints: [\"open('{marker}', 'w') <= 1\"]")
    assert not marker.exists()
