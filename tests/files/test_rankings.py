import json

from streamfair.files import ReadOptions
from streamfair.files.options import Remarks
from streamfair.files.rankings import Ranking, ranked_events


def test_tied_choices_are_worth_the_same_and_what_is_not_listed_is_barred():
    rankings = [Ranking(4, "s1", [["a", "b"], ["c"]]), Ranking(5, "s2", [["c"]])]
    events = ranked_events(rankings, ReadOptions(), Remarks("f", print), offered=list("abcd"))
    assert [json.loads(event) for _, event in events] == [
        {"type": "open", "agents": ["a", "b", "c", "d"]},
        {"item": "s1", "values": {"a": 2, "b": 2, "c": 1}, "rules": {"only": ["a", "b", "c"]}},
        {"item": "s2", "values": {"c": 2}, "rules": {"only": ["c"]}},
    ]
