"""Synthesise a certificate, then fly the controller against the plant and record a bag."""

from launch import Action, LaunchDescription

from dmpc_ros.nodes import actions, description


def start(arguments: dict[str, str]) -> list[Action]:
    plan, environment = description.simulation(arguments), description.environment()
    recorder, *loop = plan.flight
    flight = [actions.node(recorder, environment, farewell=plan.farewell)]
    flight += [actions.node(spec, environment) for spec in loop]
    return [actions.node(plan.synthesis, environment, then=flight)] if plan.synthesis else flight


def generate_launch_description() -> LaunchDescription:
    return actions.describe(description.SIMULATION_ARGUMENTS, start)
