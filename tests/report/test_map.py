"""The map that can be explored, in a real browser with no network, and the steps for a GIS."""

import html
import io
import json
import re
import shutil
import unicodedata
from base64 import b64decode
from xml.etree import ElementTree

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from pypdf import PdfReader

import bayes_ssf as ssf
from bayes_ssf.caution import Caution
from bayes_ssf.report.explorable.content import map_content
from bayes_ssf.report.text.labels import term_label
from bayes_ssf.report.text.sentences import describe_state
from bayes_ssf.report.text.wording import number
from tests.animals import gamma, layer, steps_of, wander
from tests.helpers import MOVEMENT, estimates
from tests.report.test_report import OFFLINE

NAMES = ["<script>", "</script><img src=x onerror=alert(1)>"]
EXTENT = (480_000, 4_980_000, 520_000, 5_020_000)
COVER = np.random.default_rng(0).choice([311, 312, 231, 512], (80, 80))
PLOT = "Bokeh.index.roots[0]"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    movement = {"mean_step": [60, 500], "gamma_shape": 3, "kappa": [0, 2], "transition": [[0.8, 0.2], [0.2, 0.8]]}
    fixes = ssf.simulate_track(150, n_animals=2, seed=1, **movement).fixes.drop(columns="run")
    fixes["animal"] = np.array(NAMES)[pd.factorize(fixes["animal"])[0]]
    fixes[["x", "y"]] += [500_000, 5_000_000] - fixes[["x", "y"]].mean().to_numpy()
    rasters = {"cover": ssf.Raster(COVER, extent=EXTENT, names="corine,311-313:<b>wood", reference="<b>wood")}
    road = shapely.LineString([EXTENT[:2], EXTENT[2:]])
    choices = ssf.make_choices(
        ssf.make_steps(ssf.read_track(fixes, "EPSG:32613")),
        rasters,
        {"road": road, "pond": shapely.Point(500_100, 5_000_200), "park": shapely.box(499e3, 4999e3, 501e3, 5001e3)},
        n_controls=54,
    )
    fit = ssf.fit_em(
        ssf.Model(f"{MOVEMENT} + shared(cover)", choices, state_names=["<i>rest", "go"]), seed=1, n_starts=4
    )
    fit.cautions.append(Caution("slight", "A doubt with a remedy.", False, {"n_starts": 40}))
    ssf.write_results(fit, folder := tmp_path_factory.mktemp("map"))
    return folder


def test_the_map_in_a_browser(browser, folder):
    states = pd.read_csv(folder / "states.csv", parse_dates=["start_time"])
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        requests, faults = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.goto((folder / "report.html").as_uri())
        page.wait_for_selector("#map-plot[data-ready]").scroll_into_view_if_needed()
        assert page.locator("#map-animal option").all_inner_texts() == ["all", *sorted(NAMES)]
        assert "<b>wood" in page.inner_text("#map-classes") and "water bodies" in page.inner_text("#map-classes")
        assert "state 1 (<i>rest)" in page.inner_text("#map-key") and "road" in page.inner_text("#map-key")
        expect(page.locator("#map-shown")).to_contain_text("300 steps")

        page.select_option("#map-animal", label=NAMES[0])
        expect(page.locator("#map-shown")).to_contain_text("150 steps")
        page.locator("#map-from").fill("500")
        expect(page.locator("#map-shown")).to_contain_text("75 steps")
        later = states[states["animal"] == NAMES[0]][75:]
        assert page.evaluate(f"{PLOT}.model.renderers.slice(4, 6).flatMap(r => [...r.data_source.data.x])").count(
            pytest.approx(later["x_end"].iloc[-1], abs=0.01)
        )

        def point_at(step):
            x, y = (step["x_start"] + step["x_end"]) / 2, (step["y_start"] + step["y_end"]) / 2
            page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
            across, down = page.evaluate(f"[{PLOT}.frame.x_scale.compute({x}), {PLOT}.frame.y_scale.compute({y})]")
            box = page.locator("#map-plot").bounding_box()
            page.mouse.move(box["x"] + across, box["y"] + down, steps=2)

        step, width = later.loc[later["length"].idxmax()], f"{PLOT}.model.x_range.end - {PLOT}.model.x_range.start"
        point_at(step)
        before = page.evaluate(width)
        page.keyboard.down("Control")
        page.mouse.wheel(0, -400)
        page.keyboard.up("Control")
        for _ in range(100):
            if page.evaluate(width) < 0.9 * before:
                break
            page.wait_for_timeout(50)
        assert page.evaluate(width) < 0.9 * before
        point_at(step)
        cell = COVER[int((EXTENT[3] - step["y_end"]) // 500), int((step["x_end"] - EXTENT[0]) // 500)]
        for value in (
            f"<script> · {step['start_time']:%Y-%m-%d %H:%M} UTC · state 2 (go)",
            f"length {step['length']:,.0f} m",
            "cover " + {231: "pastures", 512: "water bodies"}.get(cell, "<b>wood"),
        ):
            expect(page.locator("#map-step")).to_contain_text(value)

        assert page.locator("img[src=x]").count() == 0 and not page.locator(".still").first.is_visible()
        page.emulate_media(media="print")
        assert page.locator(".still").first.is_visible() and not page.locator("#map").is_visible()
    assert not faults and all(url.startswith(("file:", "data:")) for url in requests)


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("no chromium on the PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def page(browser, folder):
    with browser.new_context(offline=True, viewport={"width": 1280, "height": 800}) as context:
        (page := context.new_page()).goto((folder / "report.html").as_uri())
        page.wait_for_selector("#map-plot[data-ready]")
        yield page


def view(page):
    return page.evaluate(f"['x', 'y'].map(a => {PLOT}.model[a + '_range']).flatMap(r => [r.start, r.end])")


def test_the_map_lets_the_page_scroll_keeps_to_its_data_and_takes_keys(page):
    page.hover("#map-plot")
    before, top = view(page), page.evaluate("scrollY")
    page.mouse.wheel(0, 200)
    page.wait_for_function(f"() => scrollY > {top}")
    assert view(page) == before
    page.focus("#map-plot")
    page.keyboard.press("ArrowRight")
    assert view(page)[0] > before[0] and view(page)[2] == before[2]
    for _ in range(12):
        page.keyboard.press("-")
    assert 1 < np.ptp(view(page)[:2]) / np.ptp(before[:2]) < 3


def test_typed_dates_outlast_a_change_of_animal_and_a_steps_text_does_not(page, folder):
    states = pd.read_csv(folder / "states.csv", parse_dates=["start_time"])
    day = f"{states['start_time'].median():%Y-%m-%d}"
    for name in ("first", "last"):
        page.fill(f"#map-{name}", day)
    n_steps = states[states["start_time"].dt.strftime("%Y-%m-%d") == day].groupby("animal").size()
    expect(page.locator("#map-shown")).to_contain_text(f"{n_steps.sum()} steps, {day}")
    page.evaluate("document.getElementById('map-step').textContent = 'the last step'")
    page.select_option("#map-animal", label=NAMES[1])
    expect(page.locator("#map-shown")).to_contain_text(f"{n_steps[NAMES[1]]} steps, {day}")
    expect(page.locator("#map-step")).to_contain_text("point at a step")


def test_points_and_polygons_are_drawn_and_the_map_outlasts_print(page):
    drawn = page.evaluate(f"{PLOT}.model.renderers.map(r => [...r.data_source.data.x ?? []].filter(x => x === x))")
    assert [500_100] in [list(np.round(each)) for each in drawn]
    assert {499e3, 501e3} in [set(np.round(each)) for each in drawn]
    before = view(page)
    for media in ("print", "screen"):
        page.emulate_media(media=media)
        page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    assert view(page) == pytest.approx(before, abs=30)


def test_figures_tables_and_the_view_can_be_saved_and_a_command_copied(page, folder):
    def saved(link):
        with page.expect_download() as download:
            link.click()
        return download.value.path()

    drawing = ElementTree.parse(saved(page.locator("figure:has-text('Selection coefficients') a"))).getroot()
    assert drawing.get("width") == "180mm" and "cover: pastures" in "".join(drawing.itertext())
    table = pd.read_csv(saved(page.locator(".table:has-text('cosine of turn') a").first))
    np.testing.assert_allclose(table["estimate"], pd.read_csv(folder / "summary.csv")["estimate"])
    assert len(Image.open(saved(page.locator("#map-save"))).getcolors(10**6)) > 20
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.click("summary:has-text('Minor cautions')")
    page.locator("button.copy:visible").first.click()
    assert page.evaluate("navigator.clipboard.readText()") in page.locator(".try code").all_text_contents()


def test_the_answer_is_on_the_first_screen_and_a_phone_shows_the_numbers(page):
    for width, height in ((1280, 800), (390, 720)):
        page.set_viewport_size({"width": width, "height": height})
        for part in ("#verdict", "#glance"):
            expect(page.locator(part)).to_be_in_viewport(ratio=1)
    assert page.locator(".scroll:has-text('cosine of turn')").first.evaluate("e => e.scrollWidth <= e.clientWidth")


def test_an_a4_page_has_every_estimate_and_caution(page, folder):
    pages = PdfReader(io.BytesIO(page.pdf(format="A4", margin=dict.fromkeys(["left", "right"], "20mm")))).pages
    text = re.sub(r"\s", "", "".join(each.extract_text() for each in pages))
    for row in pd.read_csv(folder / "summary.csv").to_dict("records"):
        names = ("estimate", "robust_lower", "robust_upper", "robust_sd", "lower", "upper")
        assert "".join(number(row[name]) for name in names) in text
    cautions = json.loads((folder / "fit.json").read_text())["cautions"]
    assert {"minor"} <= {each["weight"] for each in cautions}
    assert [each["code"] for each in cautions if f"[{each['code']}]" not in unicodedata.normalize("NFKC", text)] == []


def test_the_methods_are_words(folder):
    methods = html.unescape(
        re.search(r"Methods</h2>\s*<p>(.*?)</p>", (folder / "report.html").read_text("utf-8"), re.S)[1]
    )
    assert "cover (3 classes, with <b>wood as the reference) in all states alike" in methods
    assert "gamma step lengths and von Mises turns" in methods and "I(" not in methods


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ("ns(tree,df=3)[2]", "tree, spline part 2"),
        ("cover[a:b]:scale(dist_road)", "cover: a:b \u00d7 distance to road, standardised"),
        ("sin(4*pi*hour/24)", "sine of the 12-hour cycle"),
        ("I(x>5)", "I(x>5)"),
    ],
)
def test_a_term_in_words(term, label):
    assert term_label(term) == label


def test_a_forecast_shows_the_fences(folder):
    fit = ssf.load(folder)
    ax = ssf.plot_forecast(ssf.forecast(fit, 1, n_walkers=20), fit=fit)
    assert {"road", "pond", "park"} <= {each.get_text() for each in ax.get_legend().get_texts()}


def test_the_report_speaks_of_the_animals_that_there_are(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "The animals spend" in page and not re.search(r"[Tt]he animal\b|It (selects|avoids)", page)


def test_many_classes_take_one_sentence_and_steps_off_the_map_have_no_state():
    cover = np.random.default_rng(0).choice(6, (100, 100), p=[0.3, 0.14, 0.14, 0.14, 0.14, 0.14])
    rules = {"habitat": 1.0 * (cover > 0), "selection": lambda state, t: -1.5}
    steps = steps_of(*(wander(900, a, gamma([400, 400]), animal=f"a{a}", **rules) for a in range(2)))
    shown = np.where(np.arange(100) % 25 == 0, np.nan, cover)
    fit = ssf.fit_em(
        ssf.Model(f"{MOVEMENT} + cover", ssf.make_choices(steps, {"cover": layer(shown, categorical=True)}), 1)
    )
    odds = re.findall(r"cover \d, ([\d.]+) \(", describe_state(fit, 1)[-1])
    assert sorted(map(float, odds)) == pytest.approx(np.sort(np.exp(estimates(fit, "beta")[3:])), abs=0.01)
    content = map_content(fit, ssf.decode(fit), ssf.stays(fit))
    drawn_as = np.array([each["name"] for each in content["states"]])[
        list(b64decode(content["steps"]["state"]["bytes"]))
    ]
    off = (steps.table["x_end"] // 200 % 25 == 0).to_numpy()
    assert off.any() and ((drawn_as == "no evidence") == off).all()
    picture = ssf.plot_actogram(fit).images[0].get_array()
    is_grey = np.isclose(picture, 0.6).all(axis=-1)
    assert is_grey.sum() == 12 * off[steps.table["animal"] == "a0"].sum() > 0


def test_the_geopackage_holds_the_steps_of_the_table(folder):
    lines, states = geopandas.read_file(folder / "states.gpkg"), pd.read_csv(folder / "states.csv")
    assert lines.crs == "EPSG:32613" and (lines["start_time"] == pd.to_datetime(states["start_time"])).all()
    assert (lines[["animal", "state", "state_name"]] == states[["animal", "state", "state_name"]]).all(axis=None)
    np.testing.assert_allclose(lines.length, states["length"], atol=0.01)
