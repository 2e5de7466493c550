"""`hil ui` in a process of its own, a plain client for it, and Chromium."""

import http.client
import json
import subprocess
from contextlib import contextmanager
from urllib.parse import parse_qs, urlencode, urlsplit

from playwright.sync_api import sync_playwright

from tests.service.agents import PATIENCE, until
from tests.support.broker import require_program
from tests.support.command import HIL
from tests.support.processes import Process
from tests.support.wheel import without_checkout

UPGRADE = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
UPGRADE["Sec-WebSocket-Key"] = "AAAAAAAAAAAAAAAAAAAAAA=="
_NO_NETWORK = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


class Workbench:
    """It works in `folder`, and keeps its runs in `home` there."""

    def __init__(self, folder, *arguments, program=HIL):
        self.folder, self.home, self._log = folder, folder / "home", folder / "ui.log"
        command = [*program, "ui", *map(str, arguments), "--port", "0", "--no-browser", "--json"]
        with self._log.open("a") as log:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            environment = without_checkout() | {"HIL_HOME": str(self.home)}
            self.process = Process(command, cwd=folder, env=environment, text=True, **pipes)
        first = json.loads(self.process.stdout.readline())
        assert first["status"] == "ok", first
        self.url = first["url"]
        self.address = urlsplit(self.url)
        (self.token,) = parse_qs(self.address.query)["token"]
        self.origin = f"{self.address.scheme}://{self.address.netloc}"

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        with self.process:
            self.process.terminate()
        assert failure or "Traceback" not in self.log, self.log

    @property
    def log(self):
        return self._log.read_text("utf-8")

    @property
    def runs(self):
        """Oldest first."""
        runs = [json.loads(path.read_bytes()) for path in self.home.glob("runs/*/run.json")]
        return sorted(runs, key=lambda run: run["started"])

    def at(self, page, **keys):
        return f"{self.url}#{page}?{urlencode(keys)}"

    def request(self, method, path, headers=None, body=None):
        """With nothing added to the path or the headers. The reply has its `text`."""
        connection = http.client.HTTPConnection(self.address.hostname, self.address.port, timeout=PATIENCE)
        try:
            connection.request(method, path, body, headers or {})
            reply = connection.getresponse()
            reply.text = "" if reply.status == 101 else reply.read().decode()
            return reply
        finally:
            connection.close()

    @property
    def key(self):
        return {"Authorization": f"token {self.token}"}

    def call(self, call, /, **request):
        return json.loads(self.request("POST", f"/call/{call}", self.key, json.dumps(request)).text)

    def upload(self, name, data):
        return json.loads(self.request("POST", f"/upload?{urlencode({'name': name})}", self.key, data).text)

    def start(self, loop, action, **more):
        offer = self.call("consent", loop=loop, action=action, **more)
        assert offer["status"] == "ok", offer
        return self.call("start", loop=loop, action=action, ticket=offer["ticket"], **more)

    def carry_out(self, loop, action, **more):
        """Gives the run that it has stored."""
        assert self.start(loop, action, **more)["status"] == "ok"
        until(lambda: "busy" not in self.call("consent", loop=loop, action="tune").get("reason", ""))
        return self.runs[-1]


class Chromium:
    """It notes each error of any of its tabs, and each request that leaves the workbench."""

    def __init__(self, playwright, **context):
        self.browser = playwright.chromium.launch(
            executable_path=require_program("chromium"), args=_NO_NETWORK
        )
        self._context = self.browser.new_context(**{"viewport": {"width": 1366, "height": 768}} | context)
        self._context.set_default_timeout(1000 * PATIENCE)
        self.errors, self.hosts = [], set()

    def open(self, url):
        tab = self._context.new_page()
        tab.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        tab.on("pageerror", lambda error: self.errors.append(str(error)))
        tab.on(
            "dialog", lambda dialog: (self.errors.append(f"a script ran: {dialog.message}"), dialog.dismiss())
        )
        for event in ("request", "websocket"):
            tab.on(event, lambda request: self.hosts.add(urlsplit(request.url).netloc))
        tab.goto(url)
        return tab

    def assert_clean(self, workbench):
        assert self.errors == []
        assert self.hosts == {workbench.address.netloc}

    @property
    def process_id(self):
        found = self.browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]
        return next(each["id"] for each in found if each["type"] == "browser")


@contextmanager
def chromiums():
    """Gives what starts one."""
    with sync_playwright() as playwright:
        yield lambda **context: Chromium(playwright, **context)


def press(tab, name):
    tab.get_by_role("button", name=name).click()


def follow(tab, name):
    tab.get_by_role("link", name=name, exact=True).click()


def see(tab, text):
    tab.get_by_text(text).filter(visible=True).first.wait_for()


def gains_shown(tab):
    return {
        each.get_attribute("name"): float(each.input_value()) for each in tab.locator(".settings input").all()
    }


def curves(tab):
    """What the charts in view have drawn, as SVG paths."""
    lines = "[...plot.querySelectorAll('path.js-line')].map((path) => path.getAttribute('d')).join()"
    return tab.locator(".plot").filter(visible=True).evaluate_all(f"(all) => all.map((plot) => {lines})")


def drop_file(tab, path):
    """As from a file manager."""
    make = (
        "([name, text]) => { const d = new DataTransfer(); d.items.add(new File([text], name)); return d; }"
    )
    files = tab.evaluate_handle(make, [path.name, path.read_text("utf-8")])
    tab.locator(".drop").dispatch_event("drop", {"dataTransfer": files})


def drag_over(tab, start, end):
    """Between these shares of the first chart's width."""
    area = tab.locator(".nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    tab.mouse.move(box["x"] + start * box["width"], box["y"] + box["height"] / 2)
    tab.mouse.down()
    tab.mouse.move(box["x"] + end * box["width"], box["y"] + box["height"] / 2, steps=4)
    tab.mouse.up()
