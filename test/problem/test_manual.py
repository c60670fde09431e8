"""The walk-through and the page on problem files, used as they are printed."""

import re
import shlex

from dmpc_ros import load_problem


def blocks(root, page, language):
    return re.findall(f"```{language}\n(.*?)```", (root / "docs" / page).read_text(), re.DOTALL)


def test_the_walk_through_leads_to_a_proved_controller(root, dmpc, load, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed = {}
    for line in "".join(blocks(root, "your-spacecraft.md", "sh")).splitlines():
        _, command, *arguments = shlex.split(line)
        if command in ("init", "synthesize", "verify", "simulate", "export-c"):  # test/ros flies the nodes
            fewer = ["--runs", 2] if command == "simulate" else []
            status, printed[command], _ = dmpc(command, *arguments, *fewer)
            assert status == 0, line
    assert "PROVED" in printed["verify"]
    assert "Every limit held" in printed["simulate"]
    assert load(*blocks(root, "your-spacecraft.md", "yaml")) == load_problem("cubesat.yaml")

    exec(*blocks(root, "your-spacecraft.md", "python"))
    assert capsys.readouterr().out.splitlines()[-1].startswith("certified [")


def test_the_examples_of_keys_are_read(root, text, load):
    *parts, custom = blocks(root, "files.md", "yaml")
    problem = load(re.sub("torque_limit.*", "", text) + "".join(parts))
    assert (len(problem.wheels.axes), len(problem.cones), len(problem.constraints)) == (4, 2, 4)
    assert list(load(custom).state_names) == ["position", "speed"]
