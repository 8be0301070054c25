import time
from concurrent.futures import ThreadPoolExecutor

import rydlab
from tests.app.web.browser import chromium, resize
from tests.app.web.serving import MARKUP, TOKEN, filled, served
from tests.experiments import small


def test_a_night_on_a_phone(tmp_path, monkeypatch):
    def until(script):
        deadline = time.monotonic() + 90
        while not (value := browser.execute_script(f"const $ = (s) => document.querySelector(s); return {script}")):
            assert time.monotonic() < deadline, (script, browser.find_element("tag name", "body").text)
            time.sleep(0.2)
        return value

    with chromium(tmp_path / "profile") as browser:
        folder, control = filled(tmp_path / "runs"), rydlab.RunControl()
        resize(browser, 360, 740)
        with served(folder, TOKEN) as client, ThreadPoolExecutor(1) as lab:
            browser.get(f"{client.base_url}/?token={TOKEN}")
            first = until("$('#figure').naturalWidth && $('#figure').src")
            assert TOKEN not in browser.current_url and until("$('#title').textContent") == MARKUP
            assert MARKUP in until("$('#notes').textContent") and len(browser.find_elements("tag name", "img")) == 1
            assert browser.execute_script("return document.documentElement.scrollWidth") == 360
            browser.find_element("css selector", "[name=part] [value=phase]").click()
            until(f"$('#figure').src != '{first}'")

            long = small(name="night", scan__passes=1000)
            taking = lab.submit(rydlab.acquire, long, folder / "night.h5", control=control, pace_s=600)
            try:
                until("document.title == 'running: night'")
                early = until("!$('#figure').hidden && $('#figure').src")
                until(f"$('#figure').src != '{early}'")
                browser.save_screenshot(tmp_path / "running.png")
                with monkeypatch.context() as patch:
                    patch.setattr("rydlab.store.liveness.was_killed", lambda *_: True)
                    until("!$('#alarm').hidden && $('#alarm').textContent.includes('killed')")
                    browser.save_screenshot(tmp_path / "killed.png")
            finally:
                control.abort()
            until(f"$('#status').textContent == '{taking.result().status}' && $('#log').textContent")

            browser.find_element("partial link text", "rabi #1.h5").click()
            until("document.title == 'finished: rabi' && !$('#figure').hidden")
            browser.find_element("id", "search").send_keys("good")
            until("$('#found').textContent == '1 run'")
            assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
        until("!$('#offline').hidden && $('#offline').textContent.includes('does not answer')")
