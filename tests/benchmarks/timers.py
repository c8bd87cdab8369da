"""What the rules of time cost: a tick, an idle pool, an offer. All is simulated."""

import os
import time
from pathlib import Path

import orjson

from streamfair.engine import Engine
from streamfair.events.times import instant_text
from streamfair.service import os_limits
from tests.benchmarks import rigs
from tests.benchmarks.measure import report
from tests.benchmarks.rules import AGENTS, in_turns, report_ratio
from tests.support.pools import opening

START = 1_800_000_000_000
TICKS, TICKETS, IDLE_POOLS, IDLE_SECONDS = 6000, 20_000, 10_000, 20


def tick(milliseconds):
    return {"type": "tick", "at": instant_text(START + milliseconds)}


def with_pending(timers):
    """Half are offers and half are expiries. One more offer lapses every second."""
    engine, far = Engine(), {"accept_within": "30d"}
    events = [opening(AGENTS, "rota", rules={"accept_within": 1})]
    events += [{"item": f"offered {n}", "rules": far} for n in range(timers // 2)]
    waiting = {"needs": ["rare"], "expire_after": "30d"}
    events += [{"item": f"waiting {n}", "rules": waiting} for n in range(timers // 2)]
    for event in [*events, {"item": "lapsing"}, tick(0)]:
        engine.apply(orjson.dumps(event))
    return engine


def a_tick():
    engines = {
        f"a tick with {count:,} pending timers": with_pending(count) for count in (100_000, 100)
    }
    ticks = [tick(1000 * second) for second in range(1, TICKS)]
    spent = in_turns(dict.fromkeys(engines, ticks), engines)
    assert all(engine.pools["default"].moves >= TICKS - 1 for engine in engines.values())
    report_ratio(spent, *engines, at_most=1.5)


def tickets(per_tick):
    """Each is opened, accepted if `per_tick` is given, and closed."""
    engine = Engine()
    rules = {"capacity": 2} | ({"accept_within": "30s"} if per_tick else {})
    events = [orjson.dumps(opening(AGENTS, "rota", rules=rules))]
    pool, _ = engine.apply(events[0])

    def send(event):
        events.append(orjson.dumps(event))
        engine.apply(events[-1])

    for number in range(TICKETS):
        send({"item": f"T{number}"})
        if per_tick and number % per_tick == 0:
            send(tick(number))
        if per_tick:
            send({"type": "accept", "item": f"T{number}", "agent": pool.owner(f"T{number}")})
        send({"type": "remove", "item": f"T{number}"})
    return events


def an_offer():
    """The service ticks four times a second at most, so a busy desk has many tickets to a tick."""
    streams, turns = {per_tick: tickets(per_tick) for per_tick in (None, 25, 1)}, 100
    engines, spent = {name: Engine() for name in streams}, {name: [] for name in streams}
    for turn in range(turns):
        for name, events in streams.items():
            part, started = (
                events[turn * len(events) // turns : (turn + 1) * len(events) // turns],
                time.process_time(),
            )
            for event in part:
                engines[name].apply(event)
            spent[name].append((time.process_time() - started) * turns / TICKETS)
    named = {"one without": spent[None]}
    for per_tick, words in ((25, "a tick to 25 tickets"), (1, "a tick for each")):
        named[name := f"a ticket with its offer, its accept and {words}"] = spent[per_tick]
        report_ratio(named, name, "one without", at_most=2.5)


def processor_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def idle_pools():
    """Each has working hours, and a ticket that will expire in a month."""
    rules = {"hours": "Mon-Fri 09:00-17:00", "timezone": "Europe/Oslo", "expire_after": "30d"}
    with rigs.embedded() as site:
        service = site.serve()
        for pool in (f"desk-{number}" for number in range(0, IDLE_POOLS, 1000)):
            names = [f"{pool}-{number}" for number in range(1000)]
            service.send([opening(3, "rota", pool=name, rules=rules) for name in names])
            service.send([{"pool": name, "item": 1, "rules": {"only": []}} for name in names])

        def all_ticked():
            pools = service.get("/pools").json["pools"]
            return len(pools) == IDLE_POOLS and all(pool["seq"] >= 2 for pool in pools)

        service.wait(all_ticked, "every pool to get its tick")
        time.sleep(2)
        events, before = (
            service.metric("streamfair_events_total"),
            processor_seconds(service.process.pid),
        )
        time.sleep(IDLE_SECONDS)
        used = processor_seconds(service.process.pid) - before
        written = service.metric("streamfair_events_total") - events
    what = f"{IDLE_POOLS:,} idle timed pools, percent of a core"
    report(what, 100 * used / IDLE_SECONDS, at_most=2, detail=f"{written:.0f} events written")


def lateness():
    """From the reply that names an offer to the change that tells of its lapse."""
    late = []
    with rigs.embedded() as site:
        service = site.serve()
        for number in range(8):
            service.ask(opening(2, "rota", pool=(pool := f"p{number}"), rules={"accept_within": 1}))
            stream = service.connect("GET", f"/pools/{pool}/changes").getresponse()
            service.ask({"pool": pool, "item": 1})
            offered = time.perf_counter()
            next(line for line in stream if b'"missed"' in line)
            late.append(time.perf_counter() - offered - 1)
    report(
        "a lapse is late by, at most, seconds",
        max(late),
        at_most=2,
        detail=f"at least {min(late):.2f}",
    )


def main():
    os_limits.collect_garbage_less_often()
    a_tick()
    an_offer()
    idle_pools()
    lateness()


if __name__ == "__main__":
    main()
