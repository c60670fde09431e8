"""Problem files as people type and save them."""

import pytest

from dmpc_ros import InputError, load_problem


@pytest.fixture
def text(root):
    return (root / "config/attitude.yaml").read_text()


@pytest.fixture
def load(tmp_path):
    def read(content):
        path = tmp_path / "problem.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_problem(path)

    return read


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
        ("0.012", "[0.012, .012, 1.2e-2]"),
        ("[200, 200, 200]", "200"),
        ("model: attitude", "model:\tAttitude"),
        ("model: attitude", "---\nmodel:\u00a0ATTITUDE"),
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
    ],
    ids=["empty", "large", "binary", "deep", "recursive"],
)
def test_another_kind_of_file_is_refused(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_a_constraint_is_parsed_and_never_run(text, load, tmp_path):
    marker = tmp_path / "ran"
    with pytest.raises(InputError, match="is not a polynomial"):
        load(f"{text}state_constraints: [\"open('{marker}', 'w') <= 1\"]")
    assert not marker.exists()
