"""A real Mosquitto broker as a child process on loopback, and a plain client of it."""

import getpass
import subprocess
import threading
import uuid

import paho.mqtt.client as paho

from tests.support.processes import end, free_port, listening, tool, wait_until
from tests.support.streams import encoded


class Mosquitto:
    def __init__(self, folder, *settings):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        self._clients = []
        self._config = folder / "mosquitto.conf"
        lines = [
            f"user {getpass.getuser()}",
            "persistence true",
            f"persistence_location {folder}/",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            f"log_dest file {folder}/mosquitto.log",
            f"listener {self.port} 127.0.0.1",
            *(settings or ["allow_anonymous true"]),
        ]
        self._config.write_text("\n".join(lines) + "\n")

    def start(self):
        self.process = subprocess.Popen([tool("mosquitto"), "-c", self._config])
        wait_until(lambda: listening(self.port), "Mosquitto to start")
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait()
        return self

    def kill(self):
        end(self.process)
        return self

    def forget(self):
        """Lose all that was saved. It must not be running."""
        self._config.with_name("mosquitto.db").unlink(missing_ok=True)
        return self

    def client(self, *topics, prepare=lambda client: None):
        self._clients.append(Peer(self.port, topics, prepare))
        return self._clients[-1]

    def close(self):
        for client in self._clients:
            client.close()
        end(self.process)


class Peer:
    """It has a lasting session and reconnects by itself, so it misses nothing."""

    def __init__(self, port, topics, prepare):
        self.messages = []
        subscribed = threading.Event()
        self._paho = paho.Client(
            paho.CallbackAPIVersion.VERSION2, uuid.uuid4().hex, clean_session=False
        )
        self._paho.on_message = lambda _, __, got: self.messages.append((got.topic, got.payload))
        self._paho.on_subscribe = lambda *_: subscribed.set()
        self._paho.reconnect_delay_set(1, 1)
        prepare(self._paho)
        self._paho.connect("127.0.0.1", port)
        self._paho.loop_start()
        self._paho.subscribe([(topic, 1) for topic in topics or ["nothing"]])
        assert subscribed.wait(90)

    def publish(self, topic, events):
        sent = [self._paho.publish(topic, event, qos=1) for event in encoded(events)]
        for message in sent:
            message.wait_for_publish(60)

    def payloads(self, ending="/changes"):
        return [payload for topic, payload in list(self.messages) if topic.endswith(ending)]

    def close(self):
        self._paho.disconnect()
        self._paho.loop_stop()
