"""The page, in a real browser."""

import re
import shutil
from xml.etree import ElementTree

import polars as pl
import pytest

import sme_impact
from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.report import read_report
from sme_impact.flows.run.request import Settings
from sme_impact.flows.samples.study import study as study_flow
from sme_impact.reports.blocks import Caveat, Section
from sme_impact.reports.render.page import as_page
from sme_impact.schemas.inputs.register import REGISTER
from support.loans import varied_assets
from support.small_runs import run_table

# They wait on Chromium, and on the server through which Playwright drives it.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]
pytestmark.append(pytest.mark.filterwarnings("ignore::UserWarning"))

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
LABELS = """texts => texts.map(text => {
    const own = text.getBoundingClientRect();
    const frame = text.ownerSVGElement.getBoundingClientRect();
    const size = parseFloat(text.getAttribute("font-size")) * text.getScreenCTM().a;
    const inside = own.left >= frame.left - 1 && own.right <= frame.right + 1;
    return [text.textContent, size, inside];
})"""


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
    labels = page.locator("svg text").evaluate_all(LABELS)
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


LONG = "Caisse régionale de crédit des Pays de la Loire et du Centre"


@pytest.fixture(scope="module", params=[1, 6, 60])
def system(request, tmp_path_factory):
    """So many banks with long names, some short of capital, and a brief at its longest."""
    folder, names = tmp_path_factory.mktemp("system"), [f"{LONG} {n}" for n in range(request.param)]
    rows = varied_assets(600, seed=5).select(*REGISTER).drop("pool_class", "approach", "group_id")
    bank = pl.lit(pl.Series(names)).gather(pl.int_range(pl.len()) % len(names))
    rows = rows.with_columns(pl.col("external_rating").fill_null("NR"), bank_id=bank)
    banks = (
        rows.group_by("bank_id", maintain_order=True)
        .agg(size=pl.sum("drawn"))
        .select(
            "bank_id",
            approach=pl.lit(pl.Series(["irb_a", "sa", "irb_f"])).gather(pl.int_range(pl.len()) % 3),
            own_funds=pl.col("size") / 10,
            cet1=pl.col("size") / 12,
            **dict.fromkeys(("pre_provision_profit", "business_indicator"), pl.col("size") / 50),
            **{f"gross_income_{n}": pl.col("size") / 50 for n in (1, 2, 3)},
            payout=0.4,
        )
    )
    banks.write_csv(folder / "banks.csv")
    rows.write_parquet(folder / "loans.parquet")
    options = {
        "rules": "crr",
        "as_of": "2025-12-31",
        "banks": folder / "banks.csv",
        "report": False,
    }
    run = sme_impact.run(folder / "loans.parquet", out=folder / "out", **options)
    run.projection(scenario="adverse")
    run.reconcile()
    lead = {"to": "crr3", "portfolio": "all", "guarantee": 0.1, "cost_of_capital": 0.1}
    lead |= {"title": f"{HOSTILE[0]} " * 9, "paragraph": f"{HOSTILE[1]} " * 40}
    others = {f"{LONG} {n}": {"guarantee": n / 10} for n in range(1, 6)}
    run.impact(reforms={"today": lead, **others})
    page = run.report()
    return page, page.with_name("brief.html"), run.report(bank=names[0])


def visited(browser, path, width=390):
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.goto(path.as_uri())
    return page


def test_the_brief_prints_on_two_pages_and_its_authors_words_stay_text(browser, system):
    page = visited(browser, system[1], 1280)
    assert len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True))) == 2
    assert page.locator("script, img").count() == 0
    assert page.locator("h1").inner_text().startswith(HOSTILE[0])


def test_each_page_fits_a_phone_and_no_chart_cuts_a_label(browser, system):
    for path in system:
        page = visited(browser, path)
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") == 390, path.name
        labels = page.locator("svg text").evaluate_all(LABELS)
        assert [text for text, _, inside in labels if text.endswith("…") or not inside] == []


@pytest.mark.parametrize("width", [390, 1280])
def test_the_report_opens_on_its_answer_and_keeps_its_contents_in_reach(browser, system, width):
    page = visited(browser, system[0], width)
    key = page.locator(".key").bounding_box()
    assert key["y"] + key["height"] < 800
    page.evaluate("scrollTo(0, 5000)")
    assert 0 <= page.locator("nav a").first.bounding_box()["y"] < 100


def test_a_wide_table_keeps_its_first_column_in_view(browser, system):
    wide = visited(browser, system[1]).locator(".scroll").last
    assert wide.evaluate("box => { box.scrollLeft = 999; return box.scrollLeft }") > 50
    assert wide.locator("td").first.bounding_box()["x"] == pytest.approx(
        wide.bounding_box()["x"], abs=1
    )
