"""The options that say where the MQTT broker is."""

from typing import Annotated

from streamfair.cli.groups import option_group, secret
from streamfair.cli.kafka import File, Prefix, Text
from streamfair.cli.options import option
from streamfair.service.mqtt.broker import Broker
from streamfair.tls import Tls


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
