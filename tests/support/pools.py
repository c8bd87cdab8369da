"""One pool in the real engine, watched as a subscriber would watch it."""

import json

from streamfair.engine import Engine, snapshot
from streamfair.fairness import is_ef1


def opening(agents, allocator=None, **fields):
    names = [f"a{number}" for number in range(1, agents + 1)] if isinstance(agents, int) else agents
    return {"type": "open", "agents": names, "allocator": allocator, **fields}


def item_events(agents, rows, **fields):
    return [
        {"item": f"g{number}", "values": dict(zip(agents, row, strict=True)), **fields}
        for number, row in enumerate(rows, start=1)
    ]


def pool_is_ef1(pool):
    """For a pool without rules."""
    board = pool.board
    seats = list(board.seats.values())
    rows = [[board.value(item, seat) for seat in seats] for item in board.items()]
    owners = [seats.index(board.holders[item][0]) for item in board.items()]
    return is_ef1(rows, owners, len(seats), [board.weights[seat] for seat in seats])


class Watched:
    """`owners` and `moves` come from the published changes alone, each checked as it is applied."""

    def __init__(self, agents, allocator=None, **fields):
        self.engine = Engine()
        self.owners = {}
        self.moves = 0
        self.added = 0
        self.send(opening(agents, allocator, **fields))

    @property
    def agents(self):
        return list(self.pool.board.seats)

    def send(self, event):
        self.pool, records = self.engine.apply(json.dumps(event).encode())
        changes = [json.loads(record) for record in records]
        for transfer in (transfer for change in changes for transfer in change["changes"]):
            assert self.owners.get(transfer["item"]) == transfer["from"] != transfer["to"]
            self.owners[transfer["item"]] = transfer["to"]
            if transfer["to"] is None:
                del self.owners[transfer["item"]]
            elif transfer["from"] is not None:
                self.moves += 1
        return changes

    def add(self, row, **fields):
        """Send the next item, g1, g2 and so on, with one value for each agent."""
        self.added += 1
        values = dict(zip(self.agents, row, strict=True))
        return self.send({"item": f"g{self.added}", "values": values, **fields})

    def seats(self):
        """Each item's owner by number, in order of arrival, as `streamfair.fairness` takes it."""
        seat = {agent: number for number, agent in enumerate(self.agents)}
        return [seat[agent] for agent in self.owners.values()]

    def restore(self):
        self.pool = snapshot.load(list(snapshot.dump(self.pool)))
        self.engine.adopt(self.pool)
