"""The certificate format and the exact checker. No solver is imported here, and no tolerance is used."""

from safecheck.certificate.document import Certificate, Verification, verify

__all__ = ["Certificate", "Verification", "verify"]
