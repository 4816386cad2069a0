"""Why the gateway refuses a request. Each message names the cause and, where there is one, the remedy."""


class GatewayError(Exception):
    """`reason` is a stable word that a program can act on."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class UnauthorizedError(GatewayError):
    """No token, or not a valid one."""


class ForbiddenError(GatewayError):
    """The token is valid, but may not do this."""


class NotFoundError(GatewayError):
    def __init__(self, kind: str, name: str) -> None:
        super().__init__("not_found", f"There is no {kind} '{name}'.")


class ConflictError(GatewayError):
    """The request is sound, but does not fit the present state."""


class InvalidError(GatewayError):
    """The request can never work as it stands."""


class TooSoonError(GatewayError):
    def __init__(self, reason: str, message: str, retry_after_s: float) -> None:
        super().__init__(reason, message)
        self.retry_after_s = retry_after_s


class UnavailableError(GatewayError):
    """A part that the request needs is away. Trying again later may work."""
