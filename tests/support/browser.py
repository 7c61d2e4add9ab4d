"""Looking at pages in headless Chromium."""

import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def browser_page():
    """A blank page. The test is skipped where there is no browser."""
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("chromium is not on PATH")
    with api.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium).new_page()
