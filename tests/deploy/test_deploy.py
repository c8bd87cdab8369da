"""The deployment files, as far as they can be checked without a container engine."""

import json
import re
import socket
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import kubernetes_validate
import pytest
import yaml
from yarl import URL

from streamfair.errors import BadInput
from streamfair.service.http.access import Listener
from tests.support.commands import every_command
from tests.support.processes import tool
from tests.support.service import environment

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
MANIFESTS = list(yaml.safe_load_all((ROOT / "deploy/kubernetes.yaml").read_text()))
(CONTAINER,) = MANIFESTS[0]["spec"]["template"]["spec"]["containers"]
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()
UNIT = (ROOT / "deploy/streamfair.service").read_text()


def passes(*command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_compose_file_and_the_manifests_fit_their_schemas():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    passes(*check, "docker-compose.yml")
    for manifest in MANIFESTS:
        kubernetes_validate.validate(manifest, kubernetes_validate.latest_version(), strict=True)


def test_a_pod_pauses_before_it_stops_and_has_time_for_both():
    program, pause = CONTAINER["lifecycle"]["preStop"]["exec"]["command"]
    stop = next(
        one.default for one in every_command()["serve"].params if one.name == "stop_seconds"
    )
    grace = MANIFESTS[0]["spec"]["template"]["spec"]["terminationGracePeriodSeconds"]
    assert program == "sleep"
    assert 0 < int(pause) < grace - stop


@pytest.mark.parametrize("address", ["10.1.2.3", "fd00:10:244::7", "2001:db8:0:1:2:3:4:5"])
def test_a_pod_would_listen_on_its_address_and_advertise_a_valid_url(address):
    _, flag, value = CONTAINER["args"]
    listener = Listener.at(value.replace("$(POD_IP)", address), "token")
    assert (flag, listener.host, listener.further) == ("--http", address, (("127.0.0.1", 8420),))
    assert (URL(listener.url).host, URL(listener.url).port) == (address, 8420)


def test_addresses_that_could_not_work_or_are_open_to_all_are_refused():
    with pytest.raises(BadInput, match=r"http://\[fd00::7\]:8420"):
        Listener.at("127.0.0.1:8420", advertised="http://fd00::7:8420")
    with pytest.raises(BadInput, match="fd00::7 is open to other machines"):
        Listener.at("127.0.0.1:8420,fd00::7:8420")


def test_a_service_answers_on_each_of_its_addresses(embedded):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    service = embedded.service()
    addresses = CONTAINER["args"][-1].replace("$(POD_IP)", "::1").replace("8420", str(service.port))
    service.start("--http", addresses).ready()
    with closing(HTTPConnection("::1", service.port, timeout=60)) as connection:
        connection.request("GET", "/readyz")
        assert connection.getresponse().status == 200


def test_the_image_is_built_from_files_that_are_there_and_is_not_root():
    sources = " ".join(re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)).split()
    assert {f"!{name}" for name in sources} == set((ROOT / ".dockerignore").read_text().split()[1:])
    assert all((ROOT / name).exists() for name in sources)
    assert re.search(r"^USER [1-9]", DOCKERFILE, re.MULTILINE)


def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "streamfair.service"
    unit.write_text(UNIT.replace("/opt/streamfair/bin", str(Path(sys.executable).parent)))
    assert "streamfair" not in passes(tool("systemd-analyze"), "verify", unit)


@pytest.mark.parametrize(
    ("arguments", "variables"),
    [
        (COMPOSE["streamfair"]["command"], list(COMPOSE["streamfair"]["environment"])),
        (CONTAINER["args"], [variable["name"] for variable in CONTAINER["env"]]),
        (json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.MULTILINE)[1]), []),
        (re.search(r"ExecStart=\S+ (.*)", UNIT)[1].split(), []),
    ],
)
def test_commands_and_settings_are_the_real_ones(arguments, variables):
    command = every_command()[arguments[0]]
    command.make_context(arguments[0], arguments[1:])
    known = {option.envvar for option in command.params} | {"STREAMFAIR_TOKEN", "POD_IP"}
    assert set(variables) <= known


def test_the_sample_producer_and_the_probes_work_against_a_real_service(on_kafka, kafka):
    service = on_kafka.serve(env={"STREAMFAIR_TOKEN": "token"})
    script = COMPOSE["producer"]["command"][0].replace("$$", "$").replace("sleep 0.5", "true")
    settings = environment(STREAMFAIR_KAFKA=kafka.hosts, STREAMFAIR_PREFIX=kafka.prefix)
    settings["PATH"] = f"{Path(sys.executable).parent}:{settings['PATH']}"

    assert "601 accepted" in passes(*COMPOSE["producer"]["entrypoint"], script, env=settings)

    _, _, *check = COMPOSE["streamfair"]["healthcheck"]["test"]
    passes(sys.executable, *(part.replace("8420", str(service.port)) for part in check))
    for probe in ("livenessProbe", "readinessProbe"):
        assert service.get(CONTAINER[probe]["httpGet"]["path"], {"Authorization": ""}).status == 200


def test_the_alerts_parse_and_use_metrics_that_the_service_has(embedded):
    service = embedded.serve()
    service.wait(lambda: b"stalled_seconds{" in service.get("/metrics").body, "the first check")
    metrics = service.get("/metrics").body.decode()
    count = (ROOT / "deploy/alerts.yml").read_text().count("- alert:")
    assert f"{count} rules found" in passes(tool("promtool"), "check", "rules", "deploy/alerts.yml")
    passes(tool("promtool"), "check", "metrics", input=metrics)
    for name in re.findall(r"streamfair_\w+", (ROOT / "deploy/alerts.yml").read_text()):
        assert re.search(rf"^(# TYPE )?{name}[ {{]", metrics, re.MULTILINE), name


def test_the_alerts_fire_when_they_should_and_are_in_the_manual():
    assert "SUCCESS" in passes(tool("promtool"), "test", "rules", "tests/deploy/alerts.yml")
    for name in re.findall(r"- alert: Streamfair(\w+)", (ROOT / "deploy/alerts.yml").read_text()):
        assert f"`{name}`" in (ROOT / "docs/operations.md").read_text()
