"""MOSEK is chosen only with a licence for semidefinite programs. A stand-in injects the lack of one."""

import sys
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from dmpc_ros.sos import solvers


@pytest.mark.parametrize(("licensed", "chosen"), [({"pts"}, "clarabel"), ({"pts", "pton"}, "mosek")])
def test_auto_needs_both_features(monkeypatch, licensed, chosen):
    def check_out(feature):
        if feature not in licensed:
            raise OSError(1008, "no such feature")

    mosek = SimpleNamespace(
        Env=lambda: nullcontext(SimpleNamespace(checkoutlicense=check_out)),
        Error=OSError,
        feature=SimpleNamespace(pts="pts", pton="pton"),
    )
    monkeypatch.setitem(sys.modules, "mosek", mosek)
    monkeypatch.setattr(solvers, "_mosek_obstacle", solvers._mosek_obstacle.__wrapped__)
    assert solvers.choose_solver("auto") == chosen
