"""How a pool begins: its first inventory, and its change of `seq` 0."""

from streamfair.board import Board, PoolRules
from streamfair.engine.inventory import Inventory, Member
from streamfair.engine.roster import AGENTS_MAX_IN_FORMAT_1
from streamfair.engine.terms import Terms
from streamfair.events import changes
from streamfair.events.rejections import Code, Rejected
from streamfair.events.scale import WEIGHT_SCALE, Scale


def empty_inventory(terms: Terms) -> Inventory:
    unit_size = Scale(terms.precision).one if terms.keeps_accounts else None
    return Inventory(Board(terms.rules or PoolRules(), unit_size), {})


def first_inventory(terms: Terms) -> Inventory:
    inventory = empty_inventory(terms)
    own_rules, usual, founder = dict(terms.agent_rules), terms.newcomer, Member()
    for agent, weight in terms.weights:
        inventory.board.seat(agent, weight, own_rules.get(agent, usual))
        inventory.admit(agent, founder)
    inventory.board.reindex()
    if terms.may_be_deserted or len(terms.weights) > AGENTS_MAX_IN_FORMAT_1:
        inventory.format = 2
    return inventory


def first_change(name: str, terms: Terms) -> list[bytes]:
    weights = dict(terms.weights)
    about: dict[str, object] = {
        "cause": "open",
        "agents": list(weights),
        "allocator": terms.allocator,
    }
    if set(weights.values()) != {WEIGHT_SCALE.one}:
        about["weights"] = {agent: WEIGHT_SCALE.text(weights[agent]) for agent in weights}
    return fitting(changes.encode(name, 0, about, []))


def fitting(records: list[bytes]) -> list[bytes]:
    """A change can be split only between its entries, so the rest must fit one record."""
    if len(records[0]) > changes.RECORD_BYTES_MAX - 20_000:
        raise Rejected(
            Code.LIMIT_EXCEEDED, "the agents' ids are too long to publish together; name fewer"
        )
    return records
