"""Describe a network failure to the user, with its cause and how to fix it."""

import os
import socket
import ssl

from monitor.common.endpoint import Endpoint
from monitor.transport.sender import DeliveryError, TemporaryError


def network_error(endpoint: Endpoint, error: BaseException | None) -> DeliveryError:
    """Return the error to raise. `error` is None if the server closed without giving a reason."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return DeliveryError(
            f"the certificate of {endpoint.url} is not trusted: {error.verify_message.rstrip('.')}"
            "; give the CA file that signed it, and use the host name that it was issued for"
        )
    fix = "check the address, and that the server is running"
    if isinstance(error, TimeoutError):
        cause = "no answer in time"
    elif isinstance(error, socket.gaierror):
        cause, fix = error.strerror or "unknown host", "check the host name"
    elif isinstance(error, ssl.SSLError):
        cause = f"TLS failed ({error.reason or 'no reason given'})"
        fix = "check that this port uses TLS, and whether it requires a client certificate"
    elif isinstance(error, OSError) and error.errno and not isinstance(error, ConnectionResetError):
        cause = os.strerror(error.errno)
    else:
        cause = "the connection was closed"
        requirement = (
            "uses TLS and requires a client certificate" if endpoint.is_tls else "requires TLS"
        )
        fix = f"if this continues, check the port, and whether it {requirement}"
    return TemporaryError(f"cannot reach {endpoint.url}: {cause}; {fix}")
