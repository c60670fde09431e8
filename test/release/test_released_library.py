"""The release's Python API: every name that an `__all__`, the manual or an example offered."""

import dataclasses
import hashlib
import inspect
import json
import math
from importlib import import_module

import casadi
import joblib
import numpy as np
import pytest

import dmpc_ros
from dmpc_ros import resources, rotation
from dmpc_ros.analysis import analyze, load_run, write_csv, write_report
from dmpc_ros.simulation import metrics
from dmpc_ros.simulation.budget import disturbance_budget
from dmpc_ros.simulation.campaign import campaign
from dmpc_ros.simulation.run import simulate
from dmpc_ros.simulation.scenario import Scenario

PACKAGES = ("", ".analysis", ".certificate", ".control", ".problem", ".sos", ".synthesis")
IN_THE_MANUAL = {
    ".nodes.messages": "fill xyz",
    ".resources": "config_path",
    ".rotation": "multiply quaternion_from_mrp",
    ".simulation.budget": "disturbance_budget",
    ".simulation.campaign": "campaign",
    ".simulation.metrics": "error_size state_usage state_violations summarize torque_violations",
    ".simulation.run": "simulate",
    ".simulation.scenario": "Scenario",
    ".simulation.sensors": "SensorErrors",
}
X = [0, 0, 0, 0.2, -0.1, 0.3]


def arguments(function):
    """The names in order, with "?" after one that may be left out and "*" before one that needs its name."""
    return [
        "*" * (p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD)) + p.name + "?" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]


def offered(thing):
    """The arguments of a function, or those of a class and of each of its public members."""
    if not inspect.isclass(thing):
        return {"()": arguments(thing)} if callable(thing) else {"value": thing}
    if issubclass(thing, Exception):
        return {"bases": [base.__name__ for base in thing.__mro__]}
    members = {name: getattr(thing, name) for name in dir(thing) if not name.startswith("_")}
    members = {
        name: member
        for name, member in members.items()
        if inspect.isfunction(member) or inspect.ismethod(member)
    }
    return {"()": arguments(thing)} | {name: arguments(member) for name, member in members.items()}


def still_takes(old, new):
    """Whether every call that fitted the arguments `old` fits `new`."""
    plain = [[name.strip("*?") for name in names if name[0] != "*"] for names in (old, new)]
    needed = [{name.strip("*") for name in names if name[-1] != "?"} for names in (old, new)]
    named = [{name.strip("*?") for name in names} for names in (old, new)]
    return plain[1][: len(plain[0])] == plain[0] and needed[1] <= needed[0] and named[0] <= named[1]


def test_every_name_imports_and_takes_its_arguments(data, as_released):
    modules = {name: import_module(f"dmpc_ros{name}").__all__ for name in PACKAGES}
    modules |= {name: names.split() for name, names in IN_THE_MANUAL.items()}
    found = {
        f"dmpc_ros{module}.{name}": offered(getattr(import_module(f"dmpc_ros{module}"), name))
        for module, names in modules.items()
        for name in names
    }
    file = data / "answers/names.json"
    for name, members in (json.loads(file.read_text()) if file.exists() else {}).items():
        for member, old in members.items():
            new = found.get(name, {}).get(member)
            if new is not None and member not in ("value", "bases") and still_takes(old, new):
                found[name][member] = old
    as_released("names", found)


def attributes(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


@pytest.mark.parametrize("name", ["attitude", "rate_damping"])
def test_a_problem_file_means_what_it_meant(name, data, released, as_released):
    problem = dmpc_ros.load_problem(data / f"{name}.yaml")
    assert problem == released[name].problem == dmpc_ros.Problem(problem.to_dict())
    assert problem.replace(disturbance_bound=2e-3).disturbance_bound == 2e-3
    x, u = 0.5 * problem.state_limits, [0.01, 0, -0.005]
    seen = attributes(
        problem,
        "model state_names n_states n_inputs n_disturbances state_limits input_is_box input_matrix "
        "input_limits disturbance_bound disturbance_norm state_weights input_weights control_rate_hz period "
        "inertia mrp_limit synthesis has_fixed_frame_constraints",
    )
    seen |= {
        "keys": problem.to_dict(),
        "constraints": list(problem.constraints),
        "vertices": sorted(problem.input_vertices.tolist()),
        "dynamics": problem.dynamics(x, u, [0, 1e-3, 0]).full(),
        "affine_terms": [term.full() for term in problem.affine_terms(x)],
        "stage_cost": problem.stage_cost(x, u),
        "contains": problem.contains([x, 3 * x]),
        "budget": disturbance_budget(problem, inertia_error=0.05),
    }
    as_released(f"{name}_problem", seen)


@pytest.mark.parametrize("name", ["attitude", "rate_damping"])
def test_format_1_opens_is_proved_and_keeps_its_digest(name, data, released, tmp_path, as_released):
    certificate, text = released[name], (data / f"certificates/{name}.yaml").read_bytes()
    certificate.save(tmp_path / "copy.yaml")
    assert (tmp_path / "copy.yaml").read_bytes() == text
    assert certificate.digest == hashlib.sha256(text).hexdigest()

    verdict = dmpc_ros.verify(certificate)
    assert verdict.proved and not verdict.failures and verdict.certificate is certificate
    assert all(check.name and check.meaning and not check.failure for check in verdict.checks)
    x = certificate.sample_states(2, np.random.default_rng(0), at_rest=False)
    seen = attributes(certificate, "coverage barrier_gain hold_margin max_hold input_fraction input_weights")
    seen |= {
        m: getattr(certificate, m)(x) for m in ("barrier", "barrier_gradient", "value", "feedback", "h", "V")
    }
    seen |= {
        "states": x,
        "kappa": [law(x) for law in certificate.kappa],
        "errors": certificate.error_bounds(),
    }
    as_released(f"{name}_certificate", seen)


def fields(command):
    torque, mode, reason, barrier, value, barrier_active = command
    assert command.torque is command[0] and command.mode == mode and command.barrier_active == barrier_active
    return [torque, mode, bool(reason), barrier, value, barrier_active]


@pytest.mark.parametrize("solver", ["osqp", "exact"])
def test_format_1_gives_the_same_torques(solver, released, as_released):
    controller = dmpc_ros.Controller(released["attitude"], solver=solver)
    pointing = dmpc_ros.AttitudeController(released["attitude"], solver=solver)
    damper = dmpc_ros.Controller(released["rate_damping"], solver)
    pointing.check_target([1, 0, 0, 0])
    seen = {
        "inside": fields(controller.step(X)),
        "near the origin": fields(controller.step(np.array(X) / 1000)),
        "at the edge": fields(controller.step([-0.0083, 0, 0, 0.4, 0, 0])),
        "tumbling": fields(controller.step([0.1, -0.05, 0.02, 0, 0, 0])),
        "not finite": fields(controller.step([math.nan] * 6)),
        "filtered": fields(damper.step([0.0086, 0, 0], nominal=[0.012, 0, 0])),
        "pointing": fields(pointing.step([0, 0, 0, 1], np.zeros(3), [0, 0.28, 0, 0.96])),
        "reference": pointing.reference,
    }
    pointing.reset()
    controller.reset()
    half_turn = pointing.step(attitude=[0, 0, 0, 1], rate=np.zeros(3), target=[1, 0, 0, 0], nominal=None)
    seen["half turn"] = [half_turn.mode, np.abs(half_turn.torque)]
    seen["bad quaternion"] = fields(pointing.step([0, 0, 0, 0], np.zeros(3)))
    as_released("torques", seen, tolerance=1e-8)
    with pytest.raises(dmpc_ros.InputError):
        controller.step([0, 0, 0])


def test_format_1_flies_as_before(released, as_released):
    certificate, problem = released["attitude"], released["attitude"].problem
    run = simulate(certificate, [0, 0, 0, 0.4, -0.3, 0.35], duration=200, disturbance="constant", seed=1)
    names = "time state governed_state torque disturbance barrier value mode barrier_active attitude"
    seen = {name: rows[::500] for name, rows in attributes(run, names).items()}
    seen["summary"] = dataclasses.asdict(metrics.summarize(problem, run))
    seen["metrics"] = [
        metrics.state_violations(problem, run.state).sum(),
        metrics.torque_violations(problem, run.torque).sum(),
        metrics.error_size(problem, run.state)[-1],
        metrics.state_usage(problem, run.state).max(),
    ]
    retargeted = simulate(certificate, [0] * 6, duration=20, targets=[(5, [0, 0, 0.28, 0.96])], substeps=2)
    seen["retargeted"] = retargeted.state[-1]

    damper = dmpc_ros.Controller(released["rate_damping"])
    filtered = simulate(
        released["rate_damping"],
        [0, 0, 0],
        law=lambda rate: damper.step(rate, [0.012, 0, 0]).torque,
        duration=60,
    )
    seen["filtered"] = filtered.state[-1]
    with joblib.parallel_config(n_jobs=1):
        results = campaign(certificate, Scenario(duration=5), seeds=range(2))
        seen["campaign"] = [[result.seed, result.initial_state, result.summary.cost] for result in results]
    as_released("flights", seen, tolerance=1e-7)


def test_the_bag_gives_the_same_run_and_verdict(data, tmp_path, as_released):
    run = load_run(
        data / "bag_format_1",
        certificate=None,
        topics={},
        namespace="",
        rate_frame="body",
        mounting=(0, 0, 0, 1),
    )
    result = analyze(run)
    seen = {
        name: rows[::150]
        for name, rows in attributes(run, "time state barrier rate attitude target value").items()
    }
    seen |= {
        "torque": [run.torque.time[-1], run.torque.values[-2]],
        "status": {name: signal.values[150] for name, signal in run.status.items()},
        "result": [result.verdict, result.performance.cost, result.disturbance.peak],
        "estimate": [result.estimated_disturbance.time[150], result.estimated_disturbance.values[150]],
        "json": result.to_dict() | {"bag": None},
    }
    as_released("bag", seen)
    write_report(result, tmp_path / "report.html")
    write_csv(result, tmp_path / "run.csv")
    assert "PASS" in (tmp_path / "report.html").read_text()
    as_released("bag_csv", dict.fromkeys((tmp_path / "run.csv").read_text().partition("\n")[0].split(",")))


def test_a_custom_system_is_synthesised_and_flown(tmp_path):
    x, u, w = casadi.SX.sym("x"), casadi.SX.sym("u"), casadi.SX.sym("w")
    keys = {"state_limits": [1], "input_limit": 3, "disturbance_bound": 0.03, "control_rate_hz": 200}
    keys |= {"state_weights": [1], "input_weights": 0.2, "synthesis": {"barrier_degree": 2}}
    problem = dmpc_ros.custom_problem(x=x, u=u, w=w, xdot=x + u + w, **keys)
    lines = []
    certificate = dmpc_ros.synthesize(problem, progress=lines.append)
    assert lines and "PROVED" in str(dmpc_ros.verify(certificate))
    (start,) = certificate.sample_states(1, np.random.default_rng(0))
    assert metrics.summarize(
        problem, simulate(certificate, start, disturbance="worst_case", duration=1)
    ).limits_held


def test_the_shipped_names_and_the_rotations_of_the_examples():
    for name in ("attitude.yaml", "rate_damping.yaml"):
        certificate = dmpc_ros.load_certificate(resources.config_path(f"certificates/{name}"))
        assert certificate.problem == dmpc_ros.load_problem(resources.config_path(name))
    half_turn = rotation.quaternion_from_mrp([1, 0, 0])
    np.testing.assert_allclose(rotation.multiply(half_turn, (0, 1, 0, 0)), [0, 0, 1, 0])
