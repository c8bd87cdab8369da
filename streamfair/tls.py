"""TLS for the brokers. Certificates and host names are always checked."""

import ssl
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from streamfair.errors import BadInput


@dataclass(frozen=True)
class Tls:
    """Trusts the system's authorities unless `ca` is given; `cert` and `key` identify us."""

    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    @cached_property
    def context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca)
            if self.ca:
                # From 3.13, Python also wants every extension that RFC 5280 asks for, and the
                # usual openssl recipes leave some out. Chain, dates and name are checked anyway.
                context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if self.cert:
                context.load_cert_chain(self.cert, self.key)
        except OSError as error:
            files = ", ".join(str(path) for path in (self.ca, self.cert, self.key) if path)
            raise BadInput(f"cannot load TLS files {files}: {error.strerror}") from None
        return context
