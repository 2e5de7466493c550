"""The commands that talk to an agent through a broker."""

from functools import partial
from typing import TYPE_CHECKING, Any

from typer import Context, Typer

from hil.cli import options as o
from hil.cli.commands.remote.options import FLAGS
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.cli.commands.remote.session import Remote

Broker = dict[str, Any]
_BEFORE = "hil.broker"  # where the flags are kept that come before the command
_TARGET = o.argument("As `hil remote list` shows it.", "SITE/LOOP")
_SITE = o.argument("Only this site.", default=None)
_STAY = o.flag("Keep the broker and the agent running until Ctrl-C.", None, "--stay", default=False)
_RUN = o.argument("The run's id, or latest.", "RUN")

app = Typer(
    help="Tune from afar, through an MQTT broker and `hil serve`. Start with `hil remote demo`.",
    rich_markup_mode=None,
)


def _command(command: o.Command) -> o.Command:
    name = command.__name__.removesuffix("_loops")
    return app.command(name, **o.help_of(command))(o.with_flags(command, broker=FLAGS))


def _remote(context: Context, broker: Broker) -> "Remote":
    from hil.cli.commands.remote.session import Remote, access_from

    return Remote(access_from(context.meta[_BEFORE] | broker), context.obj)


@app.callback(invoke_without_command=True)
@partial(o.with_flags, broker=FLAGS)
def _before_any_command(context: Context, broker: Broker) -> None:
    context.meta[_BEFORE] = broker
    if context.invoked_subcommand is None:
        raise InputError("a command is needed. See `hil remote --help`.")


@_command
def list_loops(context: Context, broker: Broker, site: str | None = _SITE) -> None:
    """List the sites and their loops.

    hil remote list --broker mqtt://127.0.0.1
    """
    _remote(context, broker).list_loops(site)


@_command
def show(context: Context, broker: Broker, target: str = _TARGET) -> None:
    """Show a loop's state, and its latest proposal beside the current gains.

    hil remote show plant/LIC-101
    """
    _remote(context, broker).show(target)


@_command
def tune(
    context: Context, broker: Broker, goal: dict[str, Any], target: str = _TARGET, yes: bool = o.YES
) -> None:
    """Run the experiment and propose gains. Ctrl-C aborts it.

    hil remote tune plant/LIC-101 --style gentle
    """
    _remote(context, broker).tune(target, goal, yes=yes)


@_command
def apply(
    context: Context, broker: Broker, target: str = _TARGET, run: str = _RUN, yes: bool = o.YES
) -> None:
    """Write a reviewed run's gains, try them, and keep or revert.

    hil remote apply plant/LIC-101 latest
    """
    _remote(context, broker).apply(target, run, yes=yes)


@_command
def abort(context: Context, broker: Broker, target: str = _TARGET, yes: bool = o.NEVER_ASKS) -> None:
    """Stop the loop's job, and wait until it has ended.

    hil remote abort plant/LIC-101
    """
    _remote(context, broker).abort(target)


@_command
def rollback(context: Context, broker: Broker, target: str = _TARGET, yes: bool = o.YES) -> None:
    """Bring back the gains from before the last change.

    hil remote rollback plant/LIC-101
    """
    _remote(context, broker).rollback(target, yes=yes)


@_command
def fetch(context: Context, broker: Broker, target: str = _TARGET, run: str = _RUN) -> None:
    """Copy a run to this computer, where the local commands open it.

    hil remote fetch plant/LIC-101 latest
    """
    _remote(context, broker).fetch(target, run)


@_command
def demo(context: Context, stay: bool = _STAY) -> None:
    """Show the whole story on emulated rigs, with a broker of its own on loopback.

    hil remote demo --stay
    """
    from hil.cli.commands.remote.story import demo as run_demo

    run_demo(context.obj, stay=stay)
