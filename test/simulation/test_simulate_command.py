import csv
import functools
import json
import re
import signal

import numpy as np
import pytest

import dmpc_ros

load_once = functools.cache(dmpc_ros.load_certificate)  # reading the file takes longer than these short runs


@pytest.fixture
def simulate(dmpc, root, monkeypatch):
    monkeypatch.setattr(dmpc_ros, "load_certificate", load_once)

    def run(*options, case="attitude"):
        return dmpc(
            "simulate", root / f"config/certificates/{case}.yaml", "--jobs=1", "--duration=5", *options
        )

    return run


def results(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)["results"]


def test_by_default_it_flies_the_papers_twenty_runs_and_draws_its_figures(simulate, tmp_path):
    status, out, _ = simulate("--figures", tmp_path / "new folder")
    assert status == 0
    assert "Every limit held: 20 x 5 s" in out
    for name in ("euler", "torques", "barrier", "value"):
        assert (tmp_path / "new folder" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_csv_and_json_agree_and_one_row_replays_from_its_seed(simulate, tmp_path):
    simulate("--runs=3", "--seed=4", "-o", tmp_path / "all.CSV")
    simulate("--runs=1", "--seed=6", "-o", tmp_path / "one.json")
    rows = list(csv.DictReader((tmp_path / "all.CSV").read_text().splitlines()))
    [replay] = results(tmp_path / "one.json")
    assert [row["seed"] for row in rows] == ["4", "5", "6"]
    assert rows[2] == {key: "" if value is None else str(value) for key, value in replay.items()}


@pytest.mark.parametrize(
    "typed", [["-1e-1", "0.2", "0"], ["-0.1,0.2,0"], ["[-0.1, 0.2, 0]"], ["[-.1,", "0.2,", "0]"]]
)
def test_an_initial_state_is_read_as_people_type_it(simulate, tmp_path, typed):
    simulate("--initial-mrp", *typed, "--initial-rate-deg-s", "0.1,0,0", "-o", tmp_path / "run.json")
    [row] = results(tmp_path / "run.json")
    start = [value for key, value in row.items() if key.startswith("initial_")]
    assert start == pytest.approx([np.radians(0.1), 0, 0, -0.1, 0.2, 0])


@pytest.mark.parametrize(
    ("typed", "angle_deg"),
    [
        ("--target 0 0 1 1", 90),
        ("--target-deg 0,0,50 --target-deg [0,0,-70] @4.9", 70),
        ("--target-deg 0 0 50 @ 6", 0),
        ("--aim 1,0,0 0,1,1", 90),
        ("--aim [1, 0, 0] [-1, 0, 0]", 180),
        ("--target-rate-deg-s 0 0 8", 40),
    ],
)
def test_targets_are_read_as_people_type_them(simulate, tmp_path, typed, angle_deg):
    simulate("--initial-mrp=0,0,0", *typed.split(), "-o", tmp_path / "run.json")
    assert np.degrees(results(tmp_path / "run.json")[0]["final_error"]) == pytest.approx(angle_deg, abs=0.3)


def test_a_broken_limit_gives_status_one_and_the_seed(simulate):
    status, out, _ = simulate("--runs=1", "--seed=9", "--disturbance=worst-case", "--disturbance-scale=500")
    assert status == 1
    assert "LIMITS BROKEN in 1 of 1" in out
    assert "--seed 9" in out


@pytest.mark.parametrize(
    "option",
    [
        "--rate-noise-deg-s=0.01",
        "--attitude-noise-deg=0.1",
        "--gyro-bias-deg-s=0.01",
        "--latency=0.2",
        "--drop-probability=0.5",
        "--inertia-error=0.1,0,-0.1",
        "--disturbance-until=1",
    ],
)
def test_each_imperfection_changes_the_run(simulate, tmp_path, option):
    start = "--initial-mrp=1e-4,0,0"
    assert simulate(start, "-o", tmp_path / "perfect.json")[0] == 0
    assert simulate(start, option, "-o", tmp_path / "imperfect.json")[0] == 0
    assert results(tmp_path / "perfect.json")[0]["cost"] != results(tmp_path / "imperfect.json")[0]["cost"]


def test_every_stated_error_at_once_stays_within_what_the_proof_allows(dmpc, vehicle, tmp_path):
    errors = {"rate_deg_s": 0.2, "attitude_deg": 0.5, "latency": 0.1, "inertia": 0.05, "torque": 0.05}
    vehicle("air_bearing", uncertainty=errors).save(tmp_path / "all.yaml")
    options = ["--errors=hostile", "--start=mixed", "--runs=6", "--duration=10", "--substeps=2", "--jobs=1"]
    status, out, _ = dmpc("simulate", tmp_path / "all.yaml", *options, "-o", tmp_path / "runs.json")
    assert status == 0 and "disturbance worst_case, hostile errors." in out
    peak, allowed = map(float, re.search(r"(\S+) \(the proof allows (\S+)\)", out).groups())
    assert 0 < peak <= allowed
    assert not any(row["uncertified_steps"] for row in results(tmp_path / "runs.json"))


def test_hostile_errors_say_when_there_are_none(simulate):
    assert "the problem states no uncertainty" in simulate("--errors=hostile", "--runs=1")[1]


@pytest.mark.parametrize(
    ("tilted", "steep"),
    [
        ("--initial-mrp 0.01 -0.01 0.3", "--initial-mrp 0.2 0 0"),
        ("--target-deg 3 -2 70", "--target-deg 40 0 0"),
    ],
)
def test_a_planar_vehicle_ignores_a_small_tilt_and_refuses_a_large_one(
    dmpc, vehicle, tmp_path, tilted, steep
):
    vehicle("air_bearing", planar="z").save(tmp_path / "table.yaml")
    common = ["simulate", tmp_path / "table.yaml", "--runs=1", "--tolerance-deg=0.5", "--duration=30"]
    assert dmpc(*common, *tilted.split(), "-o", tmp_path / "run.json")[0] == 0
    [row] = results(tmp_path / "run.json")
    assert row["settling_time"] < 15 and np.degrees(row["final_error"]) <= 0.5
    assert np.degrees(row["peak_tracking_error"]) < 2 and not row["uncertified_steps"]
    status, _, err = dmpc(*common, *steep.split())
    assert status == 2 and "tilted by more than 30 deg" in err


def test_the_iss_study_gives_its_table_and_figures(simulate, tmp_path):
    options = ["--iss", "--runs=1", "--duration=100", "--figures", tmp_path, "--format=pdf"]
    status, out, _ = simulate(*options, "-o", tmp_path / "iss.json", case="rate_damping")
    assert status == 0
    assert "within the certified bound" in out
    assert len(results(tmp_path / "iss.json")) == 15
    assert {path.name for path in tmp_path.glob("*.pdf")} == {"iss_bound.pdf", "vanishing.pdf"}


def test_a_stopped_campaign_leaves_an_earlier_result_whole(simulate, tmp_path, monkeypatch):
    monkeypatch.setattr("dmpc_ros.cli.simulate.PROGRESS_INTERVAL", 0)
    monkeypatch.setattr("dmpc_ros.cli.simulate.progress", lambda text: signal.raise_signal(signal.SIGTERM))
    earlier = tmp_path / "results.csv"
    earlier.write_text("earlier")
    assert simulate("--runs=2", "-o", earlier, case="rate_damping")[0] == 130
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_an_iss_study_that_ends_in_mid_slew_says_so_and_gives_degrees(simulate):
    status, out, _ = simulate("--iss", "--duration=0.5", "--initial-mrp", np.tan(np.radians(90) / 4), 0, 0)
    assert status == 1
    assert "ABOVE the certified bound" in out
    row = next(line for line in out.splitlines() if line.startswith("| error angle (deg) | uniform"))
    assert [float(cell) for cell in row.split("|")[3:-1]] == pytest.approx([90] * 5, abs=0.1)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("--runs=0", "--runs"),
        ("--seed=-1", "--seed"),
        ("--jobs=0", "--jobs"),
        ("--duration=0", "duration"),
        ("--duration=nan", "duration"),
        ("--duration=1e308", "at most 10,000,000 steps"),
        ("--substeps=0", "substeps"),
        ("--disturbance=gusty", "worst_case"),
        ("--disturbance-scale=-1", "disturbance_scale"),
        ("--initial-mrp 0.1 0.2", "--initial-mrp needs 3"),
        ("--initial-mrp 0,1 0,2 0,3", "decimal comma"),
        ("--initial-mrp nan 0 0", "finite"),
        ("--initial-mrp 0 0 0 --initial-state 0 0 0 0 0 0", "not both"),
        ("--inertia-error=-1", "inertia_error"),
        ("--drop-probability=30", "from 0 to 1"),
        ("--state-timeout=0", "timeout"),
        ("--iss --disturbance=none", "--iss"),
        ("--errors=mean", "none, random, hostile"),
        ("--start=corner", "inside, edge, mixed"),
        ("--start=edge --initial-mrp 0 0 0", "--start"),
        ("--target 0 0 1", "--target needs 4"),
        ("--target 0 0 0 0", "not zero"),
        ("--target 0 0 0 1 @soon", "--target's time"),
        ("--target 0 0 0 1 --target-deg 1 2 3", "two targets begin at 0 s"),
        ("--aim 0 0 0 1 0 0", "axis"),
        ("--direction sun 1 0 0", "no cone named 'sun'"),
        ("--wheel-momentum 1 1 1", "with wheels"),
        ("--momentum-share 0.5", "with wheels"),
        ("--tolerance-deg 0", "tolerance"),
        ("-o results.xlsx", ".csv or .json"),
    ],
)
def test_bad_input_is_named_and_leaves_an_earlier_result_whole(simulate, tmp_path, options, named):
    earlier = tmp_path / "results.csv"
    earlier.write_text("earlier")
    status, out, err = simulate("-o", earlier, *options.split())
    assert (status, out) == (2, "")
    assert named in err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
