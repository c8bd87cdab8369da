import os
import shlex
import sys
from functools import partial

import pytest

from streamfair import Pool
from streamfair.allocators import base
from streamfair.allocators.match import flow
from streamfair.service import child_process


def test_the_call_is_made_in_another_process_or_else_in_this_one(monkeypatch):
    assert child_process.call(os.getpid) != os.getpid()
    monkeypatch.setattr("sys.executable", "/no/python")
    assert child_process.call(os.getpid) == os.getpid()


def test_a_monitoring_agent_cannot_disturb_the_child(monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys; print('agent'); sys.stdin.read()")
    monkeypatch.syspath_prepend(tmp_path)
    assert child_process.call(os.getpid) != os.getpid()


@pytest.mark.parametrize(
    ("script", "is_in_child"),
    [
        ('echo before; {} "$@"; echo after', True),
        ("echo no answer", False),
        ('{} "$@" | head -c 35', False),
    ],
)
def test_other_output_is_not_taken_for_the_answer(monkeypatch, tmp_path, script, is_in_child):
    wrapper = tmp_path / "python"
    wrapper.write_text(f"#!/bin/sh\n{script.format(shlex.quote(sys.executable))}\n")
    wrapper.chmod(0o700)
    monkeypatch.setattr("sys.executable", str(wrapper))
    assert (child_process.call(os.getpid) != os.getpid()) == is_in_child


def test_the_function_may_print_and_its_error_is_its_own():
    assert child_process.call(partial(os.write, 1, b"noise")) == 5
    with pytest.raises(ValueError, match="invalid literal"):
        child_process.call(partial(int, "x"))


def test_a_large_flow_gives_the_same_assignment_from_a_child(monkeypatch):
    def in_a_child(function):
        calls.append(function)
        return child_process._in_child(function)

    calls = []
    monkeypatch.setattr(flow, "_LONG_CALL_ARCS_MIN", 1)
    monkeypatch.setattr(base, "make_long_call", in_a_child)
    pool = Pool(["ana", "bo"], allocator="match", rules={"capacity": 1, "aim": "total"})
    pool.add("x", {"ana": 3, "bo": 2})
    pool.add("y", {"ana": 9})
    pool.improve(2)
    assert pool.owners == {"x": "bo", "y": "ana"}
    assert calls
