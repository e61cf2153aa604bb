import os
import shutil

import pytest

import dagw_jax as dw


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("google-chrome")):
        if os.environ.get("CI"):
            pytest.fail("The browser tests need chromium on the PATH.")
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture(scope="module")
def page(browser):
    """One for all tests, since each new one starts a process."""
    context = browser.new_context(offline=True)
    context.set_default_timeout(10_000)
    return context.new_page()


@pytest.fixture
def opened(page, tmp_path):
    """Opens a fit's report, which must raise no error, show no dialog and fetch nothing."""
    faults, paths = [], []
    listeners = {
        "pageerror": lambda error: faults.append(error),
        "dialog": lambda dialog: (faults.append(dialog.message), dialog.dismiss()),
        "request": lambda sent: sent.url.startswith(paths[-1].as_uri()) or faults.append(sent.url),
    }
    for event, listener in listeners.items():
        page.on(event, listener)

    def open_report(fit, width=1200, **options):
        paths.append(path := tmp_path / f"report{len(paths)}.html")
        dw.write_report(fit, path, **options)
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(path.as_uri())
        return page

    yield open_report
    for event, listener in listeners.items():
        page.remove_listener(event, listener)
    assert not faults
