"""Commands that run in the test's own process, which saves the start-up."""

import csv
import io
import shlex
import sys
from dataclasses import dataclass
from functools import partial

import pytest

from streamfair.cli import main
from tests.support.files import CASES, saved


@dataclass
class Done:
    status: int
    out: str
    err: str

    @property
    def pairs(self):
        header, *rows = csv.reader(io.StringIO(self.out))
        assert header == ["item", "agent"], self.err
        return sorted(map(tuple, rows))


@pytest.fixture
def in_process(tmp_path, monkeypatch, capsys):
    """Files are given by their content, and `{cases}` is the folder of those."""
    monkeypatch.chdir(tmp_path)

    def run(command, arguments, **files):
        for name, content in files.items():
            saved(tmp_path, content, name)
        words = shlex.split(arguments.format(cases=shlex.quote(str(CASES))))
        monkeypatch.setattr(sys, "argv", ["streamfair", command, *words])
        with pytest.raises(SystemExit) as end:
            main()
        return Done(end.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def assign(in_process):
    return partial(in_process, "assign")
