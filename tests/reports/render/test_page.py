"""The page, in a real browser."""

import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import polars as pl
import pytest

from sme_impact.flows.analyses.impact.impact import impact
from sme_impact.flows.config.rule_sets import load_measures
from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.report import read_report
from sme_impact.flows.run.request import Settings
from sme_impact.flows.samples.study import study as study_flow
from sme_impact.reports.analyses.impact.brief import brief_page
from sme_impact.reports.blocks import Caveat, Section
from sme_impact.reports.render.page import as_page
from sme_impact.schemas.analyses.outcome import Outcome
from support.small_runs import run_table

# They wait on Chromium, and on the server through which Playwright drives it.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
HOSTILE = [
    "<script>document.title='taken'</script>",
    "</text></svg><img src=x onerror=alert(1)>",
    "{{ 7 * 7 }} \"' & datum.x",
]


@pytest.fixture(scope="module")
def browser():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        pytest.skip("no Chromium on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found, args=FLAGS)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return study_flow(Runner(), tmp_path_factory.mktemp("study"), Settings(report=True))


def opened(browser, run, width=1280):
    """The page, and whatever it logged, threw or asked for."""
    page, events = browser.new_page(viewport={"width": width, "height": 800}), []
    address = (run.folder / "report.html").as_uri()
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error.message))
    page.on("request", lambda request: request.url == address or events.append(request.url))
    page.goto(address)
    return page, events


def table(page, caption):
    figure = page.locator("figure", has=page.locator("figcaption", has_text=caption))
    return [row.split("\t") for row in figure.locator("tbody tr").all_inner_texts()]


def test_the_study_page_has_its_figures_and_asks_for_nothing(browser, study):
    page, events = opened(browser, study)
    assert page.locator("section p").first.inner_text().endswith("€12.5bn under Basel I.")
    assert page.locator(".key .value").all_inner_texts() == [
        "100.00%",
        "90.35%",
        "71.22%",
        "67.79%",
    ]
    assert ["Corporate IRB-F", "77.1%", "77.65%", "+0.55"] in table(page, "Published beside")
    assert table(page, "disagrees with itself")[0][:3] == ["All, IRB-F", "71.44%", "70.88%"]
    assert ["Corporate IRB-F", "77.65%", "73.05%", "−4.60"] in table(page, "unstated assumption")
    # The paper's Tables 1 and 2.
    assert table(page, "Retail exposure")[1] == ["47", "1.03%", "35.12%", "0.36%"]
    grade_37 = ["37", "0.14%", "8.78%", "11.27%", "8.49%", "7.24%"]
    assert table(page, "SME corporate exposure")[0][:6] == grade_37
    drawn = page.locator("figure", has_text="Contribution to").locator("svg text")
    assert {"Retail", "8.45"} <= set(drawn.all_text_contents())  # 33.8% of 25 points.
    assert page.locator("figure:has(svg):not(:has(table))").count() == 0
    assert events == []


def test_a_phone_needs_no_sideways_scroll_and_can_read_the_charts(browser, study):
    page, _ = opened(browser, study, width=375)
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    labels = page.locator("svg text").evaluate_all(
        """texts => texts.map(text => {
            const own = text.getBoundingClientRect();
            const frame = text.ownerSVGElement.getBoundingClientRect();
            const size = parseFloat(text.getAttribute("font-size")) * text.getScreenCTM().a;
            const inside = own.left >= frame.left - 1 && own.right <= frame.right + 1;
            return [text.textContent, size, inside];
        })"""
    )
    assert len(labels) > 100
    assert [text for text, *_ in labels if text.endswith("…")] == []
    assert [text for text, size, inside in labels if size < 11 or not inside] == []


def test_a_banks_name_stays_text(browser, tmp_path):
    loans = [{"bank_id": name, "drawn": 1000, "rating": "47"} for name in HOSTILE]
    loans.append({"bank_id": "A", "drawn": 1, "rating": "<b>x</b>"})
    page, events = opened(browser, run_table(loans, tmp_path, report=True))
    assert {row[0] for row in table(page, "Change in capital")} == set(HOSTILE)
    assert set(HOSTILE) <= set(page.locator("svg text").all_text_contents())
    assert page.locator("script, img, b").count() == 0
    assert events == []


def test_paragraphs_stay_text(study):
    section = Section("Any", ["<b>IRB-F</b>", Caveat("<b>−€5</b>")])
    page = as_page(read_report(study), [section])
    assert '&lt;b&gt;<span class="word">IRB-F</span>&lt;/b&gt;' in page
    assert "<b>" not in page


def test_the_contribution_chart_can_be_saved(cli, study, tmp_path):
    assert cli("report", "--out", study.out, "--chart", "chart.svg").status == 0
    drawn = set(ElementTree.parse(tmp_path / "chart.svg").getroot().itertext())
    assert {"8.45", "9.65", "28.78", "32.21"} <= drawn  # 100 less 90.35, 71.22 and 67.79.
    assert cli("report", "--out", study.out, "--chart", "chart.png").status == 2


@pytest.fixture(scope="module")
def reform(tmp_path_factory):
    """The report of a run of one bank, with `impact` at its longest."""
    folder = tmp_path_factory.mktemp("reform")
    loans = {"bank_id": "A", "drawn": [2e6, 5e5], "pd": 0.01, "turnover": 9e6, "approach": "irb_a"}
    run = run_table(loans, folder, rules="crr3", as_of="2025-12-31")
    head = "bank_id,own_funds,business_indicator,other_rwa,other_rwa_sa"
    (folder / "banks.csv").write_text(f"{head}\nA,300000,90000,9000,9000\n")
    impact(run, overrides={"irb.scaling": 0.5}, banks=folder / "banks.csv", cost_of_capital=0.1)
    report = read_report(run)
    kept = report.analyses["impact"]
    titles = {name: each.title for name, each in load_measures().items() if each.level != "bank"}
    moves = [kept.table.filter(step="scaling_factor").with_columns(step=pl.lit(n)) for n in titles]
    table = pl.concat(
        [kept.table.filter(step="opening"), *moves, kept.table.filter(step="closing")]
    )
    about = kept.about | {"titles": titles, "notes": [["word " * 90, HOSTILE * 9]] * 20}
    about["to"] = {"rules": "crr3", "overrides": {f"a.b{n}": 1 for n in range(90)}}
    return replace(report, analyses={**report.analyses, "impact": Outcome(table, about=about)})


@pytest.mark.parametrize("banks", [1, 6, 290])
def test_the_brief_prints_on_two_pages(browser, reform, tmp_path, banks):
    names = pl.DataFrame({"bank_id": [f"{HOSTILE[0] * 4} {n}" for n in range(banks)]})
    analyses = {
        name: replace(each, table=names.join(each.table.drop("bank_id"), how="cross"))
        for name, each in reform.analyses.items()
    }
    page = browser.new_page()
    (tmp_path / "brief.html").write_bytes(brief_page(replace(reform, analyses=analyses)))
    page.goto((tmp_path / "brief.html").as_uri())
    assert len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True))) == 2
    assert page.locator("script").count() == 0
    assert page.get_by_text("283 other banks").count() == (2 if banks == 290 else 0)
