import base64
import json
import shlex
from html.parser import HTMLParser
from importlib.metadata import version
from xml.etree import ElementTree

import numpy as np
import pytest

from managed_lanes_bench import report as report_module
from managed_lanes_bench.plots import comparison
from managed_lanes_bench.report import charts
from managed_lanes_env import load_scenario

pytestmark = pytest.mark.slow


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    def addresses(self):
        return [each[key] for _, each in self.tags for key in {"src", "srcset", "href"} & set(each)]

    def charts(self):
        encoded = (each.removeprefix("data:image/svg+xml;base64,") for each in self.addresses())
        return [ElementTree.fromstring(base64.b64decode(each, validate=True)) for each in encoded]


@pytest.fixture(scope="module")
def page(results):
    return Page(results.to_html())


def test_the_page_needs_nothing_from_outside_and_runs_nothing(page):
    assert len(page.charts()) == 2 * 2 + 2 * 4
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    assert not any("url(" in text or "@import" in text for text in page.texts)
    assert all(each["alt"] for tag, each in page.tags if tag == "img")


def test_names_stay_text_in_the_page_and_its_charts(page, awkward_names):
    assert set(awkward_names) < set(page.texts)
    assert not any("onerror" in each for _, each in page.tags)
    drawn = "".join(page.charts()[1].itertext())
    assert all(name in drawn for name in awkward_names[:2])


def test_the_ranking_is_best_first_with_the_printed_figures(page, results):
    means = sorted((each.mean() for each in results.revenue.values()), reverse=True)
    cells = [text for text in page.texts if text.startswith("$") and " ± " in text]
    assert [cell.split(" ± ")[0] for cell in cells] == [f"${mean:,.0f}" for mean in means]
    assert all(cell in str(results) for cell in cells)


def test_every_policy_is_shown_on_the_winners_median_day(page, results):
    best = max(results.revenue.values(), key=np.mean)
    index = best.tolist().index(sorted(best)[10])
    assert any(f"seed {results.seeds[index]}," in text for text in page.texts)
    drawn = "".join(text for chart in page.charts() for text in chart.itertext())
    assert all(f"(${each[index]:,.0f} in the day)" in drawn for each in results.revenue.values())


def test_long_names_fit_a_phone(results, legible, monkeypatch):
    texts = []
    monkeypatch.setattr(charts, "_address", lambda figure: texts.append(legible(figure)) or "")
    for draw in (comparison.draw_ranking, comparison.draw_spread):
        charts.rows_chart(results, draw, "")
    assert [any("W…W" in text for text in each) for each in texts] == [True] * 4


def test_the_reports_command_and_scenario_make_the_same_results(cli, tmp_path):
    scenario, report = tmp_path / "my <b>road.toml", tmp_path / "report.html"
    scenario.write_text('base = "sr91-westbound"\n[road]\nfree_lanes = 4\n')
    options = "--policy myopic --days 3 --toll-interval 30 --no-bound --json".split()  # noqa: SIM905
    first = cli("benchmark", *options, "--scenario", scenario, "--report", report)
    assert json.loads(first.out)["days"] == 3
    texts = Page(report.read_text(encoding="utf-8")).texts
    assert {"Toll policies on my <b>road", version("numba")} < set(texts)

    command = shlex.split(next(text for text in texts if text.startswith("managed-lanes bench")))
    assert cli(*command[1 : command.index("--report")], "--json").out == first.out
    (tmp_path / "copy.toml").write_text(next(t for t in texts if t.startswith("format_version")))
    assert load_scenario(tmp_path / "copy.toml") == load_scenario(scenario)


def test_a_closed_pipe_loses_no_report_and_a_failed_report_no_table(cli, tmp_path, monkeypatch):
    arguments = "benchmark", "--policy=myopic", "--days=2", "--report", tmp_path / "report.html"
    written_by_then = []
    monkeypatch.setattr(report_module, "report_html", lambda *_: "the page")
    with monkeypatch.context() as patch:
        patch.setattr("builtins.print", lambda *_: written_by_then.extend(tmp_path.iterdir()))
        cli(*arguments)
    assert written_by_then == [tmp_path / "report.html"]

    monkeypatch.setattr(report_module, "report_html", lambda *_: int("a fault"))
    outcome = cli(*arguments)
    assert (outcome.status, (tmp_path / "report.html").read_text()) == (
        1,
        "the page",
    )  # not bad input
    assert "| myopic" in outcome.out
