"""The two ways in which an audit can end short of acceptance."""


class Rejected(Exception):
    """The certificate breaks a rule of the format, or states more than its proof gives at the sample points."""


class NotAudited(Exception):
    """The certificate holds something that the audit cannot judge. It may be valid or not."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Rejected(otherwise)


def known(table: dict, keys: str) -> None:
    """A key that the audit does not know may change what the rest means."""
    if unknown := set(table) - set(keys.split()):
        raise NotAudited(f"the audit does not know the key {min(unknown)!r}")
