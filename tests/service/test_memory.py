"""The service under a real cap on its memory."""

import sys
from contextlib import closing
from itertools import islice

import pytest

from streamfair.service import os_limits
from tests.support.growth import empty_pools
from tests.support.service import limited
from tests.support.streams import arrivals, replayed

CAP = 512 << 20
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces such a cap")


@on_linux
@pytest.mark.slow
def test_a_flood_is_refused_the_other_pools_go_on_and_it_starts_again(site):
    """Were they all accepted, these pools would take more than the cap."""
    desk, flood = arrivals("desk", 30), list(islice(empty_pools(2000), 320))
    service = site.serve(command=limited("RLIMIT_AS", CAP, CAP))
    service.ask(*desk[:10])

    outcomes = service.ask(*flood)

    refused = [one for one in outcomes if one["status"] == "rejected"]
    opened = [one["pool"] for one in outcomes if one["status"] == "accepted"]
    assert len(refused) > len(opened) > 10
    assert {one["code"] for one in refused} == {"limit_exceeded"}
    assert "--memory-mb" in refused[0]["reason"]
    service.wait(lambda: service.metric("streamfair_memory_rejections_total") == len(refused), "it")
    assert service.output.count("out of memory for pools") < 3
    for end, events in ((service.kill, desk[10:20]), (service.stop, desk[20:])):
        assert {one["status"] for one in service.ask(*events)} == {"accepted"}
        end().start().ready()
        assert {one["pool"] for one in service.get("/pools").json["pools"]} == {"desk", *opened}
    charged, budget = (
        service.metric(f"streamfair_memory_{x}_bytes") for x in ("charged", "budget")
    )
    assert 0.8 * budget < charged < budget
    assert service.ask(flood[-1])[0]["status"] == "rejected"
    service.ask(*({"type": "close", "pool": pool} for pool in opened[:5]))
    assert service.ask(flood[-1])[0]["status"] == "accepted"
    assert site.published(service)["desk"] == replayed(desk)["desk"]
    assert "MemoryError" not in service.output


def test_the_option_sets_the_budget_and_the_room_for_bodies(embedded):
    service = embedded.serve("--memory-mb", 256)
    assert service.metric("streamfair_memory_budget_bytes") == 64 << 20

    start = b" " * (17 << 20)
    length = {"Content-Length": str(len(start) + 2)}
    with closing(service.connect("POST", "/events", start, length)) as large:
        service.wait(lambda: service.post([{}]).status == 429, "the room to be taken")
        large.send(b"{}")
        assert large.getresponse().status == 202


@on_linux
@pytest.mark.parametrize(
    "files",
    [
        {"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "1000\n"},
        {
            "proc/self/cgroup": "0::/system.slice/streamfair.service\n",
            "sys/fs/cgroup/system.slice/streamfair.service/memory.max": "max\n",
            "sys/fs/cgroup/system.slice/memory.max": "2000\n",
            "sys/fs/cgroup/system.slice/memory.high": "1000\n",
        },
        {
            "proc/self/cgroup": "5:cpu:/docker/abc\n4:memory:/docker/abc\n0::/\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000\n",
        },
        {
            "proc/self/cgroup": "4:memory:/ecs/task/container\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
            "sys/fs/cgroup/memory/memory.stat": (
                "cache 10\nhierarchical_memory_limit 1000\nhierarchical_memsw_limit 2000\n"
            ),
        },
    ],
    ids=["a container", "a unit in a slice", "a container with cgroup v1", "a task on ECS"],
)
def test_the_lowest_limit_of_a_cgroup_counts(tmp_path, files):
    assert os_limits.memory_max(tmp_path)[1] != "its cgroup"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert os_limits.memory_max(tmp_path) == (1000, "its cgroup")
