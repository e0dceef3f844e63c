"""A network failure, put as its cause and its mend."""

import os
import socket
import ssl

from monitor.common.endpoint import Endpoint
from monitor.transport.sender import DeliveryError, TemporaryError


def network_error(endpoint: Endpoint, error: BaseException | None) -> DeliveryError:
    """`error` is None when the far side closed the connection and gave no reason."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return DeliveryError(
            f"the certificate of {endpoint.url} is not trusted: {error.verify_message.rstrip('.')}"
            "; give the CA file that signed it, and use the host name that it was made for"
        )
    fix = "check the address, and that the server is running"
    if isinstance(error, TimeoutError):
        cause = "no answer in time"
    elif isinstance(error, socket.gaierror):
        cause, fix = error.strerror or "unknown host", "check the host name"
    elif isinstance(error, ssl.SSLError):
        cause = f"TLS failed ({error.reason or 'no reason given'})"
        fix = "check that this port speaks TLS, and whether it wants a client certificate"
    elif isinstance(error, OSError) and error.errno and not isinstance(error, ConnectionResetError):
        cause = os.strerror(error.errno)
    else:
        cause = "the connection was closed"
        requirement = (
            "speaks TLS and wants a client certificate" if endpoint.is_tls else "wants TLS"
        )
        fix = f"if this lasts, check the port, and whether it {requirement}"
    return TemporaryError(f"cannot reach {endpoint.url}: {cause}; {fix}")
