import gc
import os
from contextlib import ExitStack, closing, suppress
from tempfile import TemporaryDirectory

import pytest
from hypothesis import HealthCheck, settings

from streamfair.service import os_limits
from tests.support import mosquitto
from tests.support.kafka import Broker, Missing
from tests.support.kafka.topics import OwnTopics
from tests.support.kafka.trio import Trio
from tests.support.processes import missing
from tests.support.service import Site

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would spin in every process.


_BROKERS_AND_BROWSERS = {"kafka_hosts", "own_broker", "trio", "new_mosquitto", "page"}


def pytest_collection_finish():
    """Spare the garbage collector the objects of pytest and of all the modules."""
    os_limits.collect_garbage_less_often()
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    _mark_by_fixtures(items)
    if hasattr(config, "workerinput"):
        _put_long_files_first(items)


def _mark_by_fixtures(items):
    """Mark the tests that `make test-quick` leaves out."""
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        if _BROKERS_AND_BROWSERS & set(item.fixturenames) or parameters.get("site") == "on_kafka":
            item.add_marker(pytest.mark.needs_tools)


def _put_long_files_first(items):
    """So that a parallel run ends on quick tests, and no worker is left alone with a long one."""
    with_tools, slow = (
        {item.path for item in items if item.get_closest_marker(name)}
        for name in ("needs_tools", "slow")
    )
    items.sort(key=lambda item: (item.path not in with_tools, item.path not in slow))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    """Start one broker for all the workers of a parallel run. They inherit its address."""
    if os.environ.get("STREAMFAIR_TEST_KAFKA") or "not needs_tools" in config.option.markexpr:
        return
    config.add_cleanup((stack := ExitStack()).close)
    with suppress(Missing):  # Each test that needs it will say so.
        broker = stack.enter_context(Broker(stack.enter_context(TemporaryDirectory())))
        os.environ["STREAMFAIR_TEST_SHARED_KAFKA"] = broker.start().hosts


def _broker(folder, kind=Broker):
    try:
        return kind(folder)
    except Missing as error:
        return missing(error)


@pytest.fixture(scope="session")
def kafka_hosts(tmp_path_factory):
    given = os.environ.get("STREAMFAIR_TEST_KAFKA")
    if hosts := given or os.environ.get("STREAMFAIR_TEST_SHARED_KAFKA"):
        yield hosts
    else:
        with _broker(tmp_path_factory.mktemp("kafka")) as broker:
            yield broker.start().hosts


@pytest.fixture
def own_broker(tmp_path):
    """A broker that the test starts, and may kill or set up as it likes."""
    with _broker(tmp_path / "kafka") as broker:
        yield broker


@pytest.fixture
def trio(tmp_path):
    with _broker(tmp_path / "kafka", Trio) as brokers:
        yield brokers.start()


@pytest.fixture
def kafka(kafka_hosts):
    # A broker that is not ours allows no session shorter than Kafka's default minimum.
    return OwnTopics(kafka_hosts, 6 if os.environ.get("STREAMFAIR_TEST_KAFKA") else 3)


@pytest.fixture
def embedded(tmp_path):
    with closing(Site(tmp_path)) as site:
        yield site


@pytest.fixture
def on_kafka(tmp_path, kafka):
    with closing(Site(tmp_path, kafka)) as site:
        yield site


@pytest.fixture
def on_own_broker(tmp_path, own_broker):
    with closing(Site(tmp_path, OwnTopics(own_broker.hosts))) as site:
        yield site


@pytest.fixture(params=["embedded", "on_kafka"])
def site(request):
    """Each test that takes this runs on both logs."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def new_mosquitto(tmp_path):
    started = []

    def start(*lines):
        started.append(mosquitto.Mosquitto(tmp_path, *lines))
        return started[-1].start()

    yield start
    for broker in started:
        broker.close()


@pytest.fixture
def mqtt(new_mosquitto):
    return new_mosquitto()
