"""The commands that talk to an agent through a broker."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option, Typer

from hil.cli import options as o
from hil.cli.remote_options import broker_flags, with_broker_flags
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.cli.remote import Remote

Target = Annotated[str, Argument(metavar="SITE/LOOP", help="As `hil remote list` shows it.")]
RunId = Annotated[str, Argument(metavar="RUN", help="The run's id.")]

app = Typer(
    help="Tune from afar, through an MQTT broker and `hil serve`. Start with `hil remote demo`.",
    rich_markup_mode=None,
)


def _remote(context: Context) -> "Remote":
    from hil.cli.remote import Remote, access_from

    return Remote(access_from(broker_flags(context)), context.obj)


@app.callback(invoke_without_command=True)
@with_broker_flags
def _before_any_command(context: Context) -> None:
    if context.invoked_subcommand is None:
        raise InputError("a command is needed. See `hil remote --help`.")


@app.command("list")
@with_broker_flags
def list_loops(
    context: Context,
    site: Annotated[str | None, Argument(help="Only this site.")] = None,
    json: o.Json = False,
) -> None:
    """List the sites and their loops."""
    _remote(context).list_loops(site)


@app.command()
@with_broker_flags
def show(context: Context, target: Target, json: o.Json = False) -> None:
    """Show a loop's state, and its latest proposal beside the current gains."""
    _remote(context).show(target)


@app.command()
@with_broker_flags
@o.with_goal_flags
def tune(
    context: Context,
    goal: dict[str, Any],
    target: Target,
    yes: o.Yes = False,
    json: o.Json = False,
) -> None:
    """Run the experiment and propose gains. Ctrl-C aborts it."""
    _remote(context).tune(target, goal, yes=yes)


@app.command()
@with_broker_flags
def apply(context: Context, target: Target, run: RunId, yes: o.Yes = False, json: o.Json = False) -> None:
    """Write a reviewed run's gains, try them, and keep or revert."""
    _remote(context).apply(target, run, yes=yes)


@app.command()
@with_broker_flags
def abort(
    context: Context,
    target: Target,
    yes: Annotated[bool, Option("--yes", "-y", hidden=True)] = False,  # it never asks
    json: o.Json = False,
) -> None:
    """Stop the loop's job, and wait until it has ended."""
    _remote(context).abort(target)


@app.command()
@with_broker_flags
def rollback(context: Context, target: Target, yes: o.Yes = False, json: o.Json = False) -> None:
    """Bring back the gains from before the last change."""
    _remote(context).rollback(target, yes=yes)


@app.command()
@with_broker_flags
def fetch(context: Context, target: Target, run: RunId, json: o.Json = False) -> None:
    """Copy a run to this computer, where the local commands open it."""
    _remote(context).fetch(target, run)


@app.command()
def demo(
    context: Context,
    stay: Annotated[
        bool, Option("--stay", help="Keep the broker and the agent running afterwards, until Ctrl-C.")
    ] = False,
    json: o.Json = False,
) -> None:
    """Show the whole story on emulated rigs, with a broker of its own on loopback."""
    from hil.cli import remote_demo

    remote_demo.demo(context.obj, stay=stay)
