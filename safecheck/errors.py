"""The errors that safecheck raises on purpose. Anything else is a bug."""


class SafecheckError(Exception):
    """Base of every deliberate error. Its text is a complete message for the user."""


class InputError(SafecheckError, ValueError):
    """Bad input or usage: the message names the cause and the remedy. Commands exit with status 2."""


class InvalidCertificate(SafecheckError):
    """A readable certificate that does not prove what it states. `verify` exits with status 1."""


class SafecheckWarning(UserWarning):
    """Something legal but probably unintended, such as a start on the boundary."""
