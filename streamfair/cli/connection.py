"""The options that say where the service, Kafka and the MQTT broker are, and how to log in.

Each set is a decorator. A command with `@takes_cluster` declares `cluster: Cluster | None`, which
is None without `--kafka`; `@takes_broker` and `@takes_client` work in the same way.
"""

import os
from functools import partial
from pathlib import Path
from typing import Annotated

from streamfair.cli.options import option, option_group
from streamfair.client.remote import DEFAULT_URL, Client
from streamfair.errors import BadInput
from streamfair.logs.kafka.cluster import MECHANISMS, Cluster, Topics
from streamfair.logs.kafka.tokens import TokenSource, from_command
from streamfair.service.mqtt.broker import Broker
from streamfair.tls import Tls

Text = str | None
File = Path | None
Prefix = Annotated[str, option("prefix", "The start of the topics' names.")]


def secret(name: str, file: Path | None) -> str | None:
    """From the file, else from `STREAMFAIR_<name>`. A command line would show it to all users."""
    if file is None:
        return os.environ.get(f"STREAMFAIR_{name}", "").rstrip("\r\n") or None
    return _read_secret(file)


def _read_secret(file: Path) -> str:
    try:
        text = file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        raise BadInput(f"cannot read {file}: {getattr(error, 'strerror', 'not UTF-8')}") from None
    if not text:
        raise BadInput(f"{file} is empty")
    return text


def _cluster(
    kafka: Annotated[Text, option("kafka", "Kafka's brokers.", metavar="HOST:PORT,...")] = None,
    prefix: Prefix = "streamfair",
    events_topic: Annotated[Text, option("events-topic", "Instead of PREFIX.events.")] = None,
    changes_topic: Annotated[Text, option("changes-topic", "Instead of PREFIX.changes.")] = None,
    state_topic: Annotated[Text, option("state-topic", "Instead of PREFIX.state.")] = None,
    rejects_topic: Annotated[Text, option("rejects-topic", "Instead of PREFIX.rejects.")] = None,
    replies_topic: Annotated[Text, option("replies-topic", "Instead of PREFIX.replies.")] = None,
    kafka_tls: Annotated[bool, option("kafka-tls", "Use TLS. Implied by the next two.")] = False,
    kafka_ca: Annotated[File, option("kafka-ca", "The authority to trust, as PEM.")] = None,
    kafka_cert: Annotated[File, option("kafka-cert", "Our certificate, as PEM.")] = None,
    kafka_key: Annotated[File, option("kafka-key", "Its key, if that is a file apart.")] = None,
    kafka_username: Annotated[Text, option("kafka-username", "Log in with SASL.")] = None,
    kafka_password_file: Annotated[
        File, option("kafka-password-file", "Or set STREAMFAIR_KAFKA_PASSWORD.")
    ] = None,
    kafka_mechanism: Annotated[
        str, option("kafka-mechanism", f"{', '.join(MECHANISMS)}.")
    ] = "PLAIN",
    kafka_token_file: Annotated[
        File, option("kafka-token-file", "Log in with the OAuth token that is kept here.")
    ] = None,
    kafka_token_command: Annotated[
        Text, option("kafka-token-command", "Or with the token that this command prints.")
    ] = None,
    kafka_token_extensions: Annotated[
        Text, option("kafka-token-extensions", "To send with it.", metavar="NAME=VALUE,...")
    ] = None,
) -> Cluster | None:
    if kafka is None:
        return None
    return Cluster(
        kafka,
        Topics.named(
            prefix,
            events=events_topic,
            changes=changes_topic,
            state=state_topic,
            rejects=rejects_topic,
            replies=replies_topic,
        ),
        Tls(kafka_ca, kafka_cert, kafka_key) if kafka_tls or kafka_ca or kafka_cert else None,
        kafka_username,
        secret("KAFKA_PASSWORD", kafka_password_file),
        kafka_mechanism.upper(),
        _token_source(kafka_token_file, kafka_token_command),
        _extensions(kafka_token_extensions),
    )


def _token_source(file: Path | None, command: str | None) -> TokenSource | None:
    if file and command:
        raise BadInput("pass --kafka-token-file or --kafka-token-command, not both")
    if file:
        return partial(_read_secret, file)
    return from_command(command) if command else None


def _extensions(text: str | None) -> dict[str, str]:
    pairs = (pair.partition("=") for pair in (text or "").split(",") if pair.strip())
    return {name.strip(): value.strip() for name, _, value in pairs}


takes_cluster = option_group("cluster", _cluster)


def _broker(
    mqtt: Annotated[Text, option("mqtt", "Bridge to mqtt://HOST:PORT or mqtts://...")] = None,
    mqtt_ca: Annotated[File, option("mqtt-ca", "The authority to trust, as PEM.")] = None,
    mqtt_cert: Annotated[File, option("mqtt-cert", "Our certificate, as PEM.")] = None,
    mqtt_key: Annotated[File, option("mqtt-key", "Its key, if that is a file apart.")] = None,
    mqtt_username: Annotated[Text, option("mqtt-username", "Log in to the MQTT broker.")] = None,
    mqtt_password_file: Annotated[
        File, option("mqtt-password-file", "Or set STREAMFAIR_MQTT_PASSWORD.")
    ] = None,
    mqtt_packet_kb: Annotated[
        int, option("mqtt-packet-kb", "Split changes to fit packets of this size.", min=4)
    ] = Broker.packet_bytes_max >> 10,
    prefix: Prefix = "streamfair",
) -> Broker | None:
    if mqtt is None:
        return None
    password = secret("MQTT_PASSWORD", mqtt_password_file)
    tls = Tls(mqtt_ca, mqtt_cert, mqtt_key)
    return Broker.at(mqtt, prefix, tls, mqtt_username, password, mqtt_packet_kb << 10)


takes_broker = option_group("broker", _broker)


TokenFile = Annotated[
    Path | None, option("token-file", "HTTP's bearer token. Or set STREAMFAIR_TOKEN.")
]


@takes_cluster
def _client(
    cluster: Cluster | None,
    url: Annotated[str | None, option("url", f"The service (default: {DEFAULT_URL}).")] = None,
    token_file: TokenFile = None,
) -> Client:
    return Client(url, token=secret("TOKEN", token_file), kafka=cluster)


takes_client = option_group("client", _client)
