"""What MkDocs needs to build the manual as a site that opens from a folder, with no network."""

import json
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
FROM_THE_ROOT = ("README.md", "CHANGELOG.md", "LICENSE")
WORKER = "assets/javascripts/inline-worker.js"


def on_config(config: MkDocsConfig) -> None:
    """Material's offline plugin would fetch a script from unpkg.com to do WORKER's job."""
    config.extra["polyfills"] = [WORKER]


def on_files(files: Files, config: MkDocsConfig) -> None:
    for name in FROM_THE_ROOT:
        text = (ROOT / name).read_text(encoding="utf-8")
        files.append(File.generated(config, name, content=text.replace("](docs/", "](")))

    # A page that is opened from file:// may start a worker from a Blob, but not from a file.
    [search] = (f for f in files if Path(f.src_uri).match("workers/search.*.min.js"))
    blob = f"URL.createObjectURL(new Blob([{json.dumps(search.content_string)}]))"
    script = f"Worker = class extends Worker {{ constructor() {{ super({blob}) }} }}"
    files.append(File.generated(config, WORKER, content=script))


def on_page_markdown(markdown: str, **_: object) -> str:
    """On the site, the files of the root are beside the pages."""
    for name in FROM_THE_ROOT:
        markdown = markdown.replace(f"](../{name}", f"]({name}")
    return markdown
