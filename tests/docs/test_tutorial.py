"""The tutorial's commands, run as it gives them."""

import re
import shlex
import shutil
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "tutorial.md").read_text(encoding="utf-8")


def test_its_commands_print_what_it_shows_and_end_in_the_brief(cli):
    shutil.copytree(DOCS / "tutorial", Path(), dirs_exist_ok=True)
    statuses, printed = [], ""
    for kind, block in re.findall(r"(?s)```(sh|text|toml)\n(.*?)```", PAGE):
        if kind != "sh":
            source = printed if kind == "text" else Path("registers/Sued.layout.toml").read_text()
            for line in block.splitlines():
                assert " ".join(line.split()) in " ".join(source.split())
            continue
        for name, lines in re.findall(r"(?s)cat >> (\S+) <<END\n(.*?)END\n", block):
            Path(name).write_text(Path(name).read_text() + lines)
        for command in re.findall(r"(?m)^sme-impact (.*)", block):
            direct = ["--direct"] if command.startswith("run") else []  # No server to wait for.
            call = cli(*shlex.split(command), *direct)
            statuses.append(call.status)
            printed = call.out + call.err
    assert statuses == [3, 3, 0, 0, 0, 0]
    assert len(list(Path("results").rglob("brief.html"))) == 1


def test_it_is_short():
    assert len(PAGE.split()) <= 1200


def test_the_page_on_other_assets_gives_what_it_says(cli):
    page = (DOCS / "assets.md").read_text(encoding="utf-8")
    Path("assets.csv").write_text(re.search(r"(?s)```csv\n(.*?)```", page)[1])
    run, impact = map(shlex.split, re.findall(r"(?m)^sme-impact (.*)", page))
    assert cli(*run, "--no-report").status == 0
    steps = {
        row["step"]: row["rwa"]
        for row in cli(*impact, "--format", "json").rows
        if row["approach"] == "sa"
    }
    assert (steps["equity"], steps["specialised_lending"]) == (2e6 * 1.5, 5e6 * 0.3)
