"""Nobody else gets in, and nobody's text becomes markup."""

import json
import ssl
import sys
import urllib.request

import aiohttp
import pytest

from drivers.event_loop import run_to_end
from hil.ui.calls import CALLS
from hil.ui.server import MAX_CALL_BYTES
from hil.workflows.recordings import MAX_BYTES
from tests.service.agents import SITE, Console, until
from tests.support.broker import Certificates
from tests.support.command import hil, quick_tables, write_toml
from tests.ui.workbench import UPGRADE, Workbench, curves, drop_file, follow, press, see

MARKUP = '<script>alert(1)</script><img src=x onerror=alert(2)><a href="//x">'


@pytest.fixture(scope="module")
def workbench(tmp_path_factory):
    """Its first loop has one run."""
    folder = tmp_path_factory.mktemp("access")
    marked = quick_tables(name=MARKUP, units={"pv": "<b>x</b>", "out": "<a href=y>z"})
    files = write_toml(folder / "one.toml", marked), write_toml(folder / "two.toml", quick_tables())
    with Workbench(folder, *files, "--emulate") as running:
        running.run = running.carry_out("one", "tune")["id"]
        running.cookie = {
            "Cookie": running.request("GET", f"/?token={running.token}").headers["Set-Cookie"].split(";")[0]
        }
        yield running


def every_way_in(workbench):
    """With the status that each has for its owner."""
    return [
        (200, "GET", "/", {}, None),
        (200, "GET", "/static/main.js", {}, None),
        (200, "GET", f"/download/twin.toml?loop=one&run={workbench.run}", {}, None),
        (101, "GET", "/socket", UPGRADE, None),
        (200, "POST", "/upload", {}, b"a,b"),
        *((200, "POST", f"/call/{name}", {}, b"{}") for name in CALLS),
    ]


def statuses(workbench, headers):
    ways = every_way_in(workbench)
    return [
        workbench.request(method, path, own | headers, body).status for _, method, path, own, body in ways
    ]


def test_the_token_opens_every_way_in(workbench):
    assert workbench.address.hostname == "127.0.0.1"
    expected = [status for status, *_ in every_way_in(workbench)]
    assert statuses(workbench, workbench.key | {"Origin": workbench.origin}) == expected
    assert statuses(workbench, workbench.key | {"Host": f"localhost:{workbench.address.port}"}) == expected


@pytest.mark.parametrize("token", [None, "", "0" * 48, "é"])
def test_no_token_and_a_wrong_one_are_refused(workbench, token):
    name = workbench.cookie["Cookie"].partition("=")[0]
    headers = {} if token is None else {"Authorization": f"token {token}", "Cookie": f"{name}={token}"}
    assert set(statuses(workbench, headers)) == {403}
    refused = workbench.request("GET", "/?token=wrong")
    assert (refused.status, refused.headers["Set-Cookie"]) == (403, None)


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Host", "evil.example:{port}"),
        ("Host", "127.0.0.1.evil.example:{port}"),
        ("Host", "127.0.0.1:1"),
        ("Origin", "http://evil.example"),
        ("Origin", "http://127.0.0.1:1"),
        ("Origin", "https://127.0.0.1:{port}"),
        ("Origin", "null"),
    ],
)
def test_a_foreign_host_or_origin_is_refused_even_with_the_token(workbench, header, value):
    foreign = {header: value.format(port=workbench.address.port)}
    assert set(statuses(workbench, workbench.key | workbench.cookie | foreign)) == {403}


def test_the_cookie_lets_the_workbenchs_own_pages_look_and_nothing_more(workbench):
    assert workbench.token not in workbench.cookie["Cookie"]
    looking = [status if method == "GET" else 403 for status, method, *_ in every_way_in(workbench)]
    assert statuses(workbench, workbench.cookie) == looking
    assert set(statuses(workbench, workbench.cookie | {"Sec-Fetch-Site": "same-site"})) == {403}


def test_a_stop_over_the_socket_needs_the_token(workbench):
    async def send(token, job):
        async with (
            aiohttp.ClientSession(headers=workbench.cookie) as session,
            session.ws_connect(f"{workbench.origin}/socket") as socket,
        ):
            await socket.send_json({"stop": "two", "job": job, "token": token})

    for token in ("wrong", workbench.token):
        ended = workbench.log.count("two: tune: ")
        run_to_end(send(token, workbench.start("two", "tune")["job"]))
        until(lambda ended=ended: workbench.log.count("two: tune: ") > ended)
        assert ("stopped in the workbench" in workbench.log.splitlines()[-1].lower()) == (token != "wrong")


def test_no_request_reaches_a_file_outside_the_loops_and_runs(workbench):
    (outside := workbench.folder / "outside").mkdir()
    (outside / "run.json").write_bytes((workbench.home / "runs" / workbench.run / "run.json").read_bytes())
    for run in ("../../outside", str(outside), "outside", "latest", workbench.run[-6:], f"{workbench.run}/."):
        assert (
            workbench.request("GET", f"/download/twin.toml?loop=one&run={run}", workbench.key).status == 404
        )
        for call in ("run", "stretch", "choices", "propose"):
            assert "there is no run" in workbench.call(call, loop="one", run=run)["reason"]
        assert "there is no run" in workbench.call("consent", loop="one", action="apply", run=run)["reason"]
    assert "another loop" in workbench.call("run", loop="two", run=workbench.run)["reason"]
    assert "there is no loop" in workbench.call("check", loop=str(workbench.folder / "one.toml"))["reason"]
    assert "no longer holds" in workbench.call("read", file="../../one.toml")["reason"]
    for path in (
        "/static/../server.py",
        "/static/%2e%2e/server.py",
        "/static/pages",
        "/download/..%2frun.json",
    ):
        assert workbench.request("GET", path, workbench.key).status == 404


@pytest.mark.parametrize(
    "name", ["../up.toml", "/absolute.toml", "a/b.toml", ".hidden.toml", "x.py", "one.toml"]
)
def test_the_form_writes_only_new_loop_files_into_its_own_folder(workbench, name):
    before = {path: path.read_bytes() for path in workbench.folder.parent.rglob("*.toml")}
    answer = workbench.call("write", name=name, given={"--url, --profile or --rig": "rig"})
    assert answer["status"] == "refused"
    assert {path: path.read_bytes() for path in before} == before
    assert not (workbench.folder / name).exists() or name == "one.toml"


def test_an_uploads_name_is_no_path_and_sizes_are_limited(workbench):
    file = workbench.upload("../../escaped.csv", b"nothing")["file"]
    assert workbench.call("read", file=file)["reason"].startswith("../../escaped.csv: ")
    assert not list(workbench.folder.parent.rglob("escaped.csv"))
    claimed = workbench.request("POST", "/upload", workbench.key | {"Content-Length": str(MAX_BYTES + 1)})
    assert "larger than the limit of 200 MB" in json.loads(claimed.text)["reason"]
    assert workbench.request("POST", "/call/stop", workbench.key, b" " * (MAX_CALL_BYTES + 1)).status == 413
    for body in (b"[" * 5000, b"\xff", b'{"loop": 1}', b'{"loop": "one", "more": 1}'):
        assert (
            json.loads(workbench.request("POST", "/call/stop", workbench.key, body).text)["status"]
            == "refused"
        )


def assert_only_text(tab):
    assert tab.locator("body :is(script, img, .plot a, .plot tspan[style])").count() == 0


def test_a_loop_and_a_file_full_of_markup_stay_text_on_every_page(workbench, chromium):
    browser = chromium(bypass_csp=True)  # the pages must be harmless by themselves
    tab = browser.open(workbench.url)
    follow(tab, MARKUP)
    for page, words in [
        ("Test", "New gains proposed"),
        ("Connect", "Nothing looks wrong"),
        ("Choose", "Showing: fast"),
        ("Apply", "Apply these gains"),
        ("History", "gains proposed"),
    ]:
        follow(tab, page)
        see(tab, f"{page}: {MARKUP}")
        see(tab, words)
        if page in ("Test", "Choose"):
            tab.locator(".plot").filter(visible=True).get_by_text("<a href=y>z").first.wait_for()
        assert_only_text(tab)
    follow(tab, "From a file")
    rows = [f"{k}\t{k % 7}\t{k % 5}" for k in range(50)]
    (file := workbench.folder / "marked.csv").write_text(
        "\n".join(["time\tpv <img src=x>\top <b>b</b>", *rows])
    )
    drop_file(tab, file)
    tab.locator(".plot").get_by_text("pv <img src=x>").wait_for()
    assert_only_text(tab)
    browser.assert_clean(workbench)
    report = workbench.request("GET", f"/download/report.html?loop=one&run={workbench.run}", workbench.key)
    assert "<script>alert" not in report.text
    assert report.headers["Content-Disposition"].startswith("attachment")
    assert (
        "script-src 'self';"
        in workbench.request("GET", "/", workbench.key).headers["Content-Security-Policy"]
    )


def test_whatever_is_said_at_a_broker_stays_text_and_breaks_no_page(chromium, broker, tmp_path):
    words = {"status": MARKUP, "reason": MARKUP, "run": MARKUP, "action": MARKUP, "id": MARKUP}
    model = {"point": MARKUP, "description": MARKUP, "fit_percent": None, "uncertainty": 1}
    states = {
        "<b>": {
            "busy": True,
            "command": MARKUP,
            "phase": MARKUP,
            "last": words,
            "model": model,
            "reachable": True,
        }
        | {"registers": {"p": 1}, "register_names": {"p": f"a, {MARKUP}"}, "mode": MARKUP},
        "shapes": {
            "bounds": [1],
            "registers": "x",
            "model": 3,
            "last": {"run": {}},
            "pid": {},
            "allow": ["tune"],
        },
        "list": [],
    }
    with Console(broker.port) as console, Workbench(tmp_path, "--broker", broker.url) as workbench:
        publish, browser = console._client.publish, chromium(bypass_csp=True)
        publish(f"hil/{SITE}/status", "online", 1, True)
        for name, state in states.items():
            publish(f"hil/{SITE}/{name}/state", json.dumps(state), 1, True)
        tab = browser.open(workbench.url)
        for name in states:
            follow(tab, name)
            see(tab, f"Test: {name}")
            if name == "<b>":
                sample = {"time": 1, "pv": None, "sp": 1e308, "out": 1, "mode": "auto", "time_left": 1}
                publish(f"hil/{SITE}/{name}/telemetry", json.dumps(sample))
                see(tab, "The model so far")
                until(lambda: curves(tab))
            assert_only_text(tab)
            follow(tab, "Loops")
        follow(tab, "list")
        see(tab, "Tune is not allowed on this loop")
        follow(tab, "Apply")
        press(tab, "Roll back")
        see(tab, "Rollback is not allowed on this loop")
        browser.assert_clean(workbench)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--listen", "192.0.2.1"], "add --tls-cert"),  # refused before any socket is made
        (["--listen", "0.0.0.0"], "the one name or address"),
        (["--tls-cert", "absent.pem"], "--tls-cert"),
        (["--tls-key", "key.pem"], "needs --tls-cert"),
        (["--port", "70000"], "--port"),
        (["--username", "me"], "needs --broker"),
        (["absent.toml"], "absent.toml"),
    ],
)
def test_it_does_not_start_with_flags_that_are_unsafe_or_wrong(flags, cause):
    ended = hil("ui", "--no-browser", "--json", *flags)
    assert ended.code == 2
    assert cause in ended.json["reason"]


def test_without_its_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    ended = hil("ui", "--json")
    assert (ended.code, "hil-tuner[ui]" in ended.json["reason"]) == (2, True)


def test_a_port_that_is_taken_is_named(workbench):
    ended = hil("ui", "--no-browser", "--json", "--port", workbench.address.port)
    assert (ended.code, f"port {workbench.address.port}" in ended.json["reason"]) == (2, True)


def test_with_a_certificate_it_speaks_tls_alone(tmp_path, chromium):
    tls = Certificates(tmp_path / "tls")
    with Workbench(tmp_path, "--listen", "127.0.0.1", "--tls-cert", tls.cert, "--tls-key", tls.key) as secure:
        trusting = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=tls.ca))
        with urllib.request.build_opener(trusting, urllib.request.ProxyHandler({})).open(secure.url) as reply:
            assert "Secure" in reply.headers["Set-Cookie"]
        with pytest.raises(ConnectionError):
            secure.request("GET", "/", secure.key)
        see(chromium(ignore_https_errors=True).open(secure.url), "LIC-101")  # which comes over the socket
