"""Each form of certificate, exported once and built once for each target."""

from functools import cache

import pytest
from control.firmware.board import Build

from dmpc_ros.cli import main


@pytest.fixture(scope="session")
def cones_certificate(vehicle):
    return vehicle("two_cones")


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """Give the folder of a certificate's C."""

    @cache
    def export(certificate):
        path = tmp_path_factory.mktemp("export") / "certificate.yaml"
        certificate.save(path)
        assert main(["export-c", str(path), "-o", str(path.with_name("new folder"))]) == 0
        return path.with_name("new folder")

    return export


@pytest.fixture(scope="session")
def built(exported):
    return cache(lambda certificate, target: Build(exported(certificate), target))


@pytest.fixture
def certificate(request):
    """The certificate that a test's indirect parameter names."""
    return request.getfixturevalue(f"{request.param}_certificate")
