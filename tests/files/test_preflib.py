"""PrefLib's files of ranked choices."""

import pytest

from streamfair.files import BadInput
from tests.support.files import read

HEADER = """\
# FILE NAME: 00000-00000001.toi
# DATA TYPE: toi
# NUMBER ALTERNATIVES: 4
# NUMBER VOTERS: 3
# ALTERNATIVE NAME 1: maps, old and new
# ALTERNATIVE NAME 2: robots: a study
# ALTERNATIVE NAME 3: games
# ALTERNATIVE NAME 4: music
"""
NEW = HEADER + "2: 3,{1, 2}\n1: 2, 1, 3\n"
OLD = "4\n1,maps, old and new \n2,robots: a study\n3,games\n4,music\n3,3,2\n2,3,{1,2}\n1,2,1,3\n"
MAPS, ROBOTS = "maps, old and new", "robots: a study"


@pytest.mark.parametrize("text", [NEW, OLD, NEW.replace("\n", "\r\n\r\n"), OLD.encode("utf-16")])
def test_both_headers_give_each_voter_its_choices_and_bar_the_rest(tmp_path, text):
    found = read(tmp_path, text)
    tied = {"games": 3, MAPS: 2, ROBOTS: 2}
    assert found.events[0]["agents"] == [MAPS, ROBOTS, "games", "music"]
    assert found.values == {
        "voter 1": tied,
        "voter 2": tied,
        "voter 3": {ROBOTS: 3, MAPS: 2, "games": 1},
    }
    assert all(event["rules"]["only"] == list(event["values"]) for event in found.events[1:])
    assert "3 voters as the items" in found.summaries[0]


def test_alternatives_of_one_name_stay_apart(tmp_path):
    agents = read(tmp_path, NEW.replace("music", "games")).events[0]["agents"]
    assert agents[2:] == ["games (3)", "games (4)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "2: 1,2\n", "counts 3 voters, but the rows have 2"),
        (HEADER + "3: 1,5\n", "line 9: the header names no alternative 5"),
        (HEADER + "3: 1,{2,3\n", "line 9: expected a count and an order"),
        (HEADER + "999999999: 1\n", "more than 1,000,000 voters"),
        (NEW.replace("TYPE: toi", "TYPE: cat"), "not 'cat'"),
        ("9\n1,a\n2,b\n", "three counts after the 9 alternatives"),
    ],
)
def test_a_file_in_doubt_is_refused(tmp_path, text, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, text, "votes.toi")
