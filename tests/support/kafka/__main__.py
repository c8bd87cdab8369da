"""`make kafka`: a throw-away broker in the foreground. With `fetch`, only prepare it."""

import os
import signal
import sys
import tempfile
from contextlib import suppress

from tests.support.kafka import VERSION, Broker, Missing, archive_classes, fetch
from tests.support.processes import listening


def serve():
    port = int(os.environ.get("KAFKA_PORT") or 9092)
    if listening(port) or listening(port + 1):
        sys.exit(f"Port {port} or {port + 1} is in use; set KAFKA_PORT to another.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory() as folder,
        Broker(folder, port, port + 1, quick_start=False) as broker,
    ):
        broker.start()
        print(f"Kafka {VERSION} is on {broker.hosts}. Ctrl-C ends it and its data.", flush=True)
        sys.exit(broker.process.wait())


try:
    if sys.argv[1:] == ["fetch"]:
        fetch()
        archive_classes()
    else:
        serve()
except Missing as missing:
    sys.exit(str(missing))
