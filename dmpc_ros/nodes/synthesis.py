"""The synthesis node: writes a proved certificate for a problem file as a parameter file, and exits."""

import sys
from contextlib import suppress
from pathlib import Path

import dmpc_ros
from dmpc_ros.certificate import Certificate, load_certificate, verify
from dmpc_ros.errors import InputError
from dmpc_ros.files import check_writable
from dmpc_ros.nodes import parameters
from dmpc_ros.nodes.base import BaseNode, run
from dmpc_ros.problem import Problem, load_problem
from dmpc_ros.resources import config_path


class SynthesisNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("synthesis", parameters.SYNTHESIS)
        source, output = (Path(self.required(name)).expanduser() for name in ("problem", "output"))
        problem = load_problem(source)
        check_writable(output, source)
        certificate = self._reusable(problem, output) if self.settings["reuse"] else None
        certificate = certificate or dmpc_ros.synthesize(problem, progress=self.get_logger().info)
        certificate.save(output)
        self.get_logger().info(f"the certificate is in {output}")
        self.finished = True

    def _reusable(self, problem: Problem, output: Path) -> Certificate | None:
        """The last output or a shipped certificate, if it is of this problem and its proof holds."""
        for path in (output, *sorted(config_path("attitude.yaml").parent.glob("certificates/*.yaml"))):
            with suppress(InputError):
                certificate = load_certificate(path)
                if certificate.problem == problem and verify(certificate).proved:
                    self.get_logger().info(f"reusing {path}, which is proved for this problem")
                    return certificate
        return None


def main() -> int:
    return run(SynthesisNode)


if __name__ == "__main__":
    sys.exit(main())
