"""The console in Chromium, with real agents, and an analyst whose job waits meanwhile."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
import tomli_w
from playwright.sync_api import expect, sync_playwright

from fedglm_common.errors import RefusedError
from tests.console.visitors import PASSWORD, invitation, start_console
from tests.hosts import require
from tests.patients import clinic, dealt, flat, run, waiting
from tests.support import study, wait_until

pytestmark = pytest.mark.long

ROWS = clinic()
NORTH = ROWS[0::3]
MARKUP = "<img src=x onerror=alert(1)><script>alert(2)</script> {{7*7}} & <b>bold</b>"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    require("chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)


@pytest.fixture
def url(federation):
    """Of north, the one site at which jobs wait."""
    federation.start(dealt(ROWS), {})
    federation.set_policy("north", {"require_approval": True})
    return start_console(federation, federation.folder / "north.toml")


@pytest.fixture
def page(browser, federation, url):
    with browser.new_context(base_url=url) as context:
        page = context.new_page()
        page.goto(invitation(federation, "ines"))
        page.get_by_label("New password").fill(PASSWORD)
        page.get_by_label("The same again").fill(PASSWORD)
        page.get_by_role("button", name="Set the password").click()
        expect(page.get_by_text("Nothing waits for you.")).to_be_visible()
        yield page


@pytest.fixture
def analyst():
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit


def plan(folder, title):
    analysis = {"name": "main", "formula": "hiv ~ I(age > 70) + sex", "family": "binomial", "checks": False}
    path = folder / "plan.toml"
    path.write_text(tomli_w.dumps({"format": 1, "title": title, "purpose": title, "analysis": [analysis]}))
    return path


def open_request(page, federation):
    assert wait_until(lambda: waiting(federation))
    page.goto("/")
    page.get_by_role("link", name="analyst asks to run").click()


def tab_to(page, locator):
    for _ in range(30):
        page.keyboard.press("Tab")
        if locator.evaluate("element => element === document.activeElement"):
            return
    pytest.fail(f"The Tab key does not reach {locator}.")


def test_a_request_is_approved_by_keyboard_and_the_job_finishes(page, federation, analyst):
    job = analyst(run, federation, "hiv ~ I(age > 70) + sex", timeout=100)
    assert wait_until(lambda: waiting(federation))
    page.goto("/")
    tab_to(page, page.get_by_role("link", name="analyst asks to run an analysis"))
    page.keyboard.press("Enter")
    expect(page.get_by_text(f"It sets apart {(NORTH.age > 70).sum()} of your 100 patients.")).to_be_visible()
    tab_to(page, page.get_by_role("radio", name="Approve"))
    page.keyboard.press("Space")
    tab_to(page, page.get_by_role("textbox", name="Reason"))
    page.keyboard.type("Protocol 12 covers it")
    assert not job.done()
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_contain_text("You have approved")
    assert job.result(100).n == len(ROWS)
    logged = flat(federation.custodian("north", "audit"))
    assert "ines (console) approved the request of analyst" in logged
    assert "Reason: Protocol 12 covers it" in logged


def test_a_request_is_denied_and_the_analyst_is_told_why(page, federation, analyst):
    job = analyst(run, federation, "hiv ~ cd4", timeout=100)
    open_request(page, federation)
    page.get_by_role("radio", name="Deny").check()
    page.get_by_role("button", name="Record the decision").click()
    assert waiting(federation) == ["north"]  # it needs a reason
    page.get_by_role("textbox", name="Reason").fill("CD4 counts are not in the protocol")
    page.get_by_label("send this reason to the analyst").check()
    page.get_by_role("button", name="Record the decision").click()
    with pytest.raises(RefusedError, match=r'Site north: .* denied this job\. The reason given is "CD4 counts are not'):
        job.result(100)
    page.get_by_role("link", name="Decided requests").click()
    expect(page.get_by_text("Decided by ines (console)")).to_be_visible()


def test_markup_stays_text_and_every_page_fits_a_telephone(page, federation, url, analyst, tmp_path):
    surprises = []
    page.on("dialog", lambda dialog: (surprises.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda message: surprises.append(message.text))  # as when the content policy blocks something
    page.on("request", lambda sent: sent.url.startswith((url, "file:", "data:")) or surprises.append(sent.url))
    page.set_viewport_size({"width": 340, "height": 700})

    def check_page(*, has_title):
        expect(page.get_by_role("heading", level=1)).not_to_have_text("Still reading")
        assert (MARKUP in page.locator("main").inner_text()) == has_title, page.url
        assert page.locator("script, img, b").count() == 0, page.url
        assert page.evaluate("document.documentElement.scrollWidth") <= 340, page.url
        unlabelled = "[...document.querySelectorAll('input:not([type=hidden]), select')].filter(e => !e.labels.length)"
        assert page.evaluate(f"{unlabelled}.length") == 0, page.url

    job = analyst(study, plan(tmp_path, MARKUP), federation=federation.file, timeout=100)
    assert wait_until(lambda: waiting(federation))
    page.goto("/")
    check_page(has_title=True)
    open_request(page, federation)
    check_page(has_title=True)
    page.get_by_role("radio", name="Approve").check()
    page.get_by_role("textbox", name="Reason").fill(MARKUP)
    page.get_by_role("button", name="Record the decision").click()
    assert not job.result(100).failures
    for path in ("/data", "/access", "/access/grant?analyst=analyst&dataset=study", "/members", "/health", "/password"):
        page.goto(path)
        check_page(has_title=False)
    for path in ("/requests", "/activity"):
        page.goto(path)
        check_page(has_title=True)
    page.get_by_label("Study").select_option(MARKUP)
    page.get_by_role("button", name="Show").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="Export as a report").click()
    download.value.save_as(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    check_page(has_title=True)
    expect(page.get_by_text("2, of which 2 released totals")).to_be_visible()  # its count of rows, and its model
    assert not surprises


def test_nothing_is_shown_or_done_without_a_login(page, federation, analyst):
    job = analyst(run, federation, "hiv ~ cd4", timeout=100)
    open_request(page, federation)
    address = page.url
    page.get_by_role("radio", name="Approve").check()
    page.get_by_role("textbox", name="Reason").fill("Too late")
    page.context.clear_cookies()
    with page.expect_response(address) as answer:
        page.get_by_role("button", name="Record the decision").click()
    assert answer.value.status == 401
    page.goto(address)
    expect(page.get_by_role("heading", level=1)).to_have_text("Sign in")
    assert "cd4" not in page.content()
    assert waiting(federation) == ["north"]
    page.get_by_label("Name").fill("Ines")
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page).to_have_url(address)
    federation.approve_all()
    assert job.result(100).n == len(ROWS)


def test_another_origin_can_neither_send_a_form_nor_frame_a_page(page, federation, url, tmp_path):
    """It is on another port of the same host, so the browser sends the cookie. It even has the form's token."""
    token = page.locator("input[name=token]").get_attribute("value")
    fields = "".join(f'<input name={name} value="{value}">' for name, value in [("token", token), ("reason", "x")])
    form = f'<form method=post action="{url}/health">{fields}<button name=pause>Win a prize</button></form>'
    (tmp_path / "other").mkdir()
    (tmp_path / "other/index.html").write_text(f'{form}<iframe src="{url}/access"></iframe>')
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "other")
    ) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}/")
        assert "Grants" not in page.frames[1].content()
        with page.expect_response(f"{url}/health") as answer:
            page.get_by_role("button").click()
        other.shutdown()
    assert answer.value.status == 403
    assert "fedglm-" in answer.value.request.all_headers()["cookie"]
    assert "paused" not in federation.custodian("north", "jobs")
