"""Headless Chromium with the screen of a phone."""

import contextlib
import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from tests.support.waiting import until

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--hide-scrollbars",
)
WIDTH, HEIGHT = 360, 780
FAR_ZONE = "Pacific/Honolulu"  # the phone's, so that a time in the wrong zone shows


@contextlib.contextmanager
def open_phone():
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        pytest.skip("chromium and chromedriver are not both on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in FLAGS:
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # or it does not start as root
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        phone = Phone(chrome)
        phone.resize(WIDTH, HEIGHT)
        chrome.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": FAR_ZONE})
        yield phone


class Phone:
    def __init__(self, chrome):
        self.chrome = chrome

    def resize(self, width, height, scale=1):
        screen = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": True}
        self.chrome.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)

    def prefer(self, scheme):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.chrome.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def visit(self, address, link="live"):
        self.chrome.get(address)
        until(lambda: self.link == link)

    def leave(self):
        self.chrome.get("about:blank")
        self.chrome.execute_cdp_cmd("Network.clearBrowserCookies", {})
        self.complaints()

    @property
    def link(self):
        return self.run("return document.body.dataset.link")

    def run(self, script, *arguments):
        return self.chrome.execute_script(script, *arguments)

    def find(self, selector):
        return until(lambda: self.chrome.find_elements(By.CSS_SELECTOR, selector))[0]

    def count(self, selector):
        return len(self.chrome.find_elements(By.CSS_SELECTOR, selector))

    def text(self, selector):
        """The element's visible text."""
        script = (
            "const e = document.querySelector(arguments[0]);"
            "return e?.checkVisibility() ? e.innerText : ''"
        )
        return " ".join(self.run(script, selector).split())

    def sees(self, selector, words, timeout_s=20):
        with contextlib.suppress(AssertionError):
            until(lambda: words in self.text(selector), timeout_s)
        assert words in self.text(selector)

    def tap(self, selector):
        self.find(selector).click()

    def fill(self, name, value):
        """As a phone's own picker does, which takes no keys."""
        script = (
            "arguments[0].value = arguments[1];"
            "arguments[0].dispatchEvent(new Event('input', {bubbles: true}))"
        )
        self.run(script, self.find(f"input[name={name}]"), value)

    def quote(self):
        self.find("#quote[aria-busy=false]")
        return self.text("#quote")

    def complaints(self):
        """Script errors and breaches of the page's policy, since the last call."""
        entries = self.chrome.get_log("browser")
        return [entry["message"] for entry in entries if entry["source"] != "network"]
