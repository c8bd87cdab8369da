import os

from streamfair import Pool
from streamfair.allocators import base
from streamfair.allocators.match import flow
from streamfair.service import child_process


def test_the_call_is_made_in_another_process_or_else_in_this_one(monkeypatch):
    assert child_process.call(os.getpid) != os.getpid()
    monkeypatch.setattr("sys.executable", "/no/python")
    assert child_process.call(os.getpid) == os.getpid()


def test_a_large_flow_gives_the_same_assignment_from_a_child(monkeypatch):
    def in_a_child(function):
        calls.append(function)
        return child_process.call(function)

    calls = []
    monkeypatch.setattr(flow, "_LONG_CALL_ARCS_MIN", 1)
    monkeypatch.setattr(base, "make_long_call", in_a_child)
    pool = Pool(["ana", "bo"], allocator="match", rules={"capacity": 1, "aim": "total"})
    pool.add("x", {"ana": 3, "bo": 2})
    pool.add("y", {"ana": 9})
    pool.improve(2)
    assert pool.owners == {"x": "bo", "y": "ana"}
    assert calls
