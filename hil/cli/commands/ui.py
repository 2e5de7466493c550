from importlib.util import find_spec
from pathlib import Path
from typing import Any

from typer import Context

from hil.cli import options as o
from hil.cli.commands.remote.options import FLAGS
from hil.errors import InputError

GROUPS = {
    "broker": {**FLAGS, "broker": (str, o.flag("Work the loops of the agents at this broker.", "URL"))},
}


def ui(
    context: Context,
    broker: dict[str, Any],
    loops: list[Path] | None = o.argument(
        "Loop files. Default: the shipped rigs, emulated.", "[LOOP]...", None
    ),
    port: int | None = o.flag("0 picks a free one. Default: 8750, or a free one if that is taken.", "N"),
    no_browser: bool = o.flag("Only print the address.", None, "--no-browser", default=False),
    emulate: bool = o.EMULATE,
    listen: str | None = o.flag(
        "Listen at this name or address, in place of loopback. It needs TLS.", "HOST"
    ),
    tls_cert: Path | None = o.flag("The workbench's own certificate.", "FILE"),
    tls_key: Path | None = o.flag("Its unencrypted key, if that is a file of its own.", "FILE"),
) -> None:
    """Open the workbench in a browser: test, choose and apply by looking. It runs until stopped.

    hil ui oven.toml
    """
    if missing := [name for name in ("aiohttp", "plotly") if not find_spec(name)]:
        raise InputError(
            f"the workbench needs {' and '.join(missing)}; install hil with its extra, hil-tuner[ui], as in "
            'pip install ".[ui]"'
        )
    from hil.cli.commands.remote.session import access_from
    from hil.cli.serving import serve_until_stopped
    from hil.ui.listening import Listening
    from hil.ui.opening import open_in_browser
    from hil.ui.server import serve
    from hil.ui.workbench import Workbench
    from hil.workflows.inputs import Home

    if broker and "broker" not in broker:
        raise InputError(f"--{next(iter(broker)).replace('_', '-')} is for a broker, so it needs --broker")
    listening = Listening(listen, port, tls_cert, tls_key)
    workbench = Workbench(Home.default(), loops or [], emulate, access_from(broker) if broker else None)

    def announce(url: str) -> None:
        words = f"The workbench is at {url}\nWhoever has this address can move the plant. Ctrl-C ends it."
        context.obj.finish({"status": "ok", "url": url}, lambda: words)
        if not no_browser:
            open_in_browser(url, workbench.scratch)

    serve_until_stopped("hil.ui", lambda stop: serve(workbench, listening, announce, stop))
