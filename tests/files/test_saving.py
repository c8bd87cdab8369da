"""Replacing a file, as `assign --output`, `snapshot export --output` and `Pool.save` do."""

import os
import stat

import pytest

from streamfair import Pool
from streamfair.files.writing import replace_file
from tests.support.files import CASES
from tests.support.service import run


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "result").write_text("earlier")
    return path


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o444])
@pytest.mark.parametrize("save", [lambda path: replace_file(path, [b"new"]), Pool(["a"]).save])
def test_permissions_are_kept_whatever_the_umask(file, mode, save):
    file.chmod(mode)
    save(file)
    assert (stat.S_IMODE(file.stat().st_mode), file.read_bytes() == b"earlier") == (mode, False)


def test_a_new_file_has_the_usual_permissions(file):
    replace_file(new := file.with_name("new"), [b"a", b"b"])
    assert (new.stat().st_mode, new.read_bytes()) == (file.stat().st_mode, b"ab")


def test_a_failure_leaves_the_earlier_file_and_no_other(file):
    def parts():
        yield b"half"
        raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        replace_file(file, parts())
    assert [path.read_text() for path in file.parent.iterdir()] == ["earlier"]


def test_a_link_stays_a_link(file):
    (link := file.with_name("link")).symlink_to(file)
    replace_file(link, [b"new"])
    assert (link.is_symlink(), file.read_text()) == (True, "new")


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    end = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    replace_file(pipe, [b"new"])
    assert (os.read(end, 10), pipe.is_fifo()) == (b"new", True)
    os.close(end)


@pytest.mark.slow
def test_an_export_replaces_a_backup_only_if_it_succeeds(embedded, file):
    url, export = embedded.serve().url, ["snapshot", "export", "p", "--to", file]
    file.chmod(0o660)
    assert run(*export, "--url", url).returncode != 0
    assert file.read_text() == "earlier"
    run("send", CASES / "wrapped.jsonl", "--url", url)
    assert run(*export, "--url", url).returncode == 0
    assert (list(Pool.load(file).owners), stat.S_IMODE(file.stat().st_mode)) == (["a", "b"], 0o660)
