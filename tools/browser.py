"""A headless browser, for the PDF and for the tests of the built pages."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

_COMMANDS = "chromium chromium-browser google-chrome google-chrome-stable chrome"
_COMMANDS += " microsoft-edge microsoft-edge-stable msedge"
_MAC_APPS = ["Chromium", "Google Chrome", "Microsoft Edge"]
_MAC_FOLDERS = ["/Applications", "~/Applications"]
_WINDOWS_APPS = {
    "Chromium": "chrome",
    "Google/Chrome": "chrome",
    "Microsoft/Edge": "msedge",
}
_WINDOWS_FOLDERS = ["PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA"]


def find(system: str = sys.platform) -> str | None:
    """The browser named by $CHROMIUM, or else an installed Chromium, Chrome or Edge."""
    if chosen := os.environ.get("CHROMIUM"):
        return shutil.which(chosen)
    on_path = filter(None, map(shutil.which, _COMMANDS.split()))
    installed = (str(path) for path in _usual_places(system) if path.is_file())
    return next(on_path, None) or next(installed, None)


def _usual_places(system: str) -> Iterator[Path]:
    if system == "darwin":
        for app in _MAC_APPS:
            for folder in map(os.path.expanduser, _MAC_FOLDERS):
                yield Path(folder, f"{app}.app", "Contents", "MacOS", app)
    elif system == "win32":
        for app, program in _WINDOWS_APPS.items():
            for folder in filter(None, map(os.environ.get, _WINDOWS_FOLDERS)):
                yield Path(folder, app, "Application", f"{program}.exe")


@contextmanager
def new_page(*flags: str) -> Iterator[Page]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=find(),
            args=["--disable-background-networking", "--disable-component-update", *flags],
        )
        yield browser.new_page()
        browser.close()


def visit(page: Page, url: str) -> None:
    """Open a page and wait until its mathematics is typeset."""
    page.goto(url, timeout=300_000)
    page.evaluate("async () => { await window.MathJax?.startup?.promise }")
