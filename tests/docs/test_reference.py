"""The generated pages of the manual."""

import runpy
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def test_the_committed_reference_is_what_the_declarations_give():
    generated = runpy.run_path(str(DOCS / "tools/reference.py"))["pages"]()
    committed = {
        path.relative_to(DOCS / "reference").as_posix(): path.read_text(encoding="utf-8")
        for path in (DOCS / "reference").rglob("*.md")
    }
    stale = [name for name in generated | committed if generated.get(name) != committed.get(name)]
    assert stale == [], "Run `make reference`."
