"""The manual as `make docs` builds it, opened from a folder."""

import shutil
from pathlib import Path

import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config
from playwright.sync_api import expect, sync_playwright

CONFIG = Path(__file__).parents[2] / "mkdocs.yml"


@pytest.mark.slow
def test_the_site_finds_a_rule_key_and_asks_no_host_for_anything(tmp_path):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    build(load_config(str(CONFIG), site_dir=str(tmp_path), strict=True))
    asked = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        page.on("request", lambda request: asked.append(request.url))
        page.goto((tmp_path / "index.html").as_uri())
        page.get_by_role("textbox", name="Search").press_sequentially("pd_floor_sovereign")
        expect(page.locator(".md-search-result")).to_contain_text("Rule keys", timeout=60_000)
    assert {url.partition(":")[0] for url in asked} <= {"file", "blob", "data"}
