"""The certificate, its file, and the exact checker."""

from dmpc_ros.certificate.certificate import Certificate, load_certificate
from dmpc_ros.certificate.checker import Check, Verdict, require_proof, verify

__all__ = ["Certificate", "Check", "Verdict", "load_certificate", "require_proof", "verify"]
