"""What `lint-imports` cannot see: attributes that reach into the core, and allocators' names."""

import ast
import re
from pathlib import Path

import streamfair

ROOT = Path(streamfair.__file__).parent
CORE = ("allocators", "board", "engine", "testing.py")
"""The conformance suite counts, because it renumbers a pool's items as the engine might."""


def test_outside_the_core_nothing_reads_a_pools_board_or_inventory():
    outside = [path for path in ROOT.rglob("*.py") if path.relative_to(ROOT).parts[0] not in CORE]
    readers = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in outside
        if re.search(r"\.(board|inventory)\b", source := path.read_text())
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute) and node.attr in ("board", "inventory")
    ]
    assert len(outside) > 50
    assert readers == []


def test_no_view_and_no_script_of_the_page_asks_which_allocator_a_pool_has():
    paths = [*ROOT.glob("views/*.py"), *ROOT.glob("service/page/*.*")]
    paths += [ROOT / f"cli/{name}.py" for name in ("explain", "report", "show", "tail")]
    asking = re.compile(r"""["'.](rota|steady|match|level)\b|\.(accounts|books)\b""")
    assert [path.name for path in paths if asking.search(path.read_text())] == []
