from pathlib import Path

from typer import Context

from hil.cli import options as o


def serve(
    context: Context, service: Path = o.argument("The service file.", "SERVICE"), emulate: bool = o.EMULATE
) -> None:
    """Take commands for the service file's loops over MQTT, until stopped.

    hil serve service.toml
    """
    from hil.cli.serving import serve_until_stopped
    from hil.service.agent import site
    from hil.workflows.inputs import Home
    from hil.workflows.serve import open_service

    settings = open_service(service)
    serve_until_stopped(
        "hil.service", lambda stop: site.serve(settings, Home.default(), stop, emulate=emulate)
    )
    words = "The agent has stopped, and no loop is left in a run."
    context.obj.finish({"status": "ok", "reason": words}, lambda: words)
