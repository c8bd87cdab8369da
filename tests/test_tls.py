"""Certificates as people make them, against Mosquitto, with Python 3.13's strictness."""

import socket
import ssl
import subprocess

import pytest

from streamfair.tls import Tls
from tests.support.processes import tool


@pytest.fixture
def strict(monkeypatch):
    """The defaults that Python has from 3.13, on any version."""
    create = ssl.create_default_context

    def create_strict(**settings):
        context = create(**settings)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", create_strict)


def test_an_authority_without_key_usage_is_trusted_if_named_and_still_checks(
    strict, new_mosquitto, tmp_path
):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for step in (
        f"req -new -x509 -extensions v3_ca {key} -keyout ca.key -out ca.crt -subj /CN=ca",
        f"req -new -x509 -extensions v3_ca {key} -keyout other.key -out other.crt -subj /CN=other",
        f"req -new {key} -keyout server.key -out server.csr -subj /CN=localhost",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ):
        command = [tool("openssl"), *step.split()]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    mqtt = new_mosquitto(f"certfile {tmp_path}/server.crt", f"keyfile {tmp_path}/server.key")

    def refusal(context, name="localhost"):
        try:
            with socket.create_connection(("127.0.0.1", mqtt.port)) as plain:
                context.wrap_socket(plain, server_hostname=name).close()
        except ssl.SSLCertVerificationError as error:
            return error.verify_message

    assert "key usage" in refusal(ssl.create_default_context(cafile=tmp_path / "ca.crt"))
    assert refusal(Tls(tmp_path / "ca.crt").context) is None
    assert "mismatch" in refusal(Tls(tmp_path / "ca.crt").context, "another.example")
    assert refusal(Tls(tmp_path / "other.crt").context)
    assert refusal(Tls().context)
