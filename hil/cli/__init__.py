"""The command line. Each command imports what it needs when it runs, so that `hil --help` is quick."""

import gc
import io
import sys
from contextlib import redirect_stdout
from pkgutil import resolve_name

import typer

from hil.cli.commands import COMMANDS, remote, ui
from hil.cli.options import flag, help_of, with_flags
from hil.cli.terminal.output import Output
from hil.cli.terminal.process import prepare_process
from hil.errors import AbortedError, HilError, InputError

_VERSION = flag("Show the version and exit.", None, "--version", default=False)

app = typer.Typer(
    help="Tunes PID loops through the controller that runs them. Start with `hil demo`.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for name in COMMANDS:
    command = resolve_name(f"hil.cli.commands.{name}:{name}")
    app.command(**help_of(command))(with_flags(command, **ui.GROUPS))
app.add_typer(remote.app, name="remote", short_help=remote.app.info.help)


@app.callback(invoke_without_command=True)
def _before_any_command(context: typer.Context, version: bool = _VERSION) -> None:
    if version:
        from importlib import metadata

        number = metadata.version("hil-tuner")
        context.obj.finish({"status": "ok", "version": number}, lambda: f"hil {number}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        raise InputError("a command is needed. See `hil --help`.")


def run(arguments: list[str]) -> int:
    """The exit code."""
    output = Output(as_json="--json" in arguments)
    arguments = [each for each in arguments or ["--help"] if each != "--json"]
    try:
        _dispatch(arguments, output)
    except HilError as error:
        output.fail(error)
    except (typer.Abort, KeyboardInterrupt):
        output.fail(InputError("interrupted; nothing was written"))
    except typer.TyperException as error:
        output.fail(InputError(_usage_problem(error, arguments)))
    except OSError as error:
        output.fail(InputError(f"{error.filename or 'a file'}: {error.strerror or error}"))
    except Exception as error:  # a run reports its own failures, so this one came before or without a run
        output.fail(AbortedError(f"hil failed with {error!r:.300}; this is a fault in hil"))
    return output.exit_code


def _dispatch(arguments: list[str], output: Output) -> None:
    # Results have their own stream by now. What else is printed, such as help, must not spoil the JSON.
    with redirect_stdout(io.StringIO()) as printed:
        code = app(arguments, prog_name="hil", standalone_mode=False, obj=output)
    if code == 130:  # how the library reports Ctrl-C; while the plant is ours, that never gets here
        raise typer.Abort
    if not output.finished:
        text = printed.getvalue().rstrip()
        output.finish({"status": "ok", "help": text}, lambda: text)


def _usage_problem(error: typer.TyperException, arguments: list[str]) -> str:
    problem = error.format_message().replace("Input should", "it must").replace("Value error, ", "")
    command = f"hil {arguments[0]}" if arguments and arguments[0] in (*COMMANDS, "remote") else "hil"
    return f"{problem}{'' if problem.endswith(('.', '?')) else '.'} See `{command} --help`."


def main() -> None:
    prepare_process()
    code = run(sys.argv[1:])
    gc.freeze()  # spares a last walk through all that the libraries loaded
    raise SystemExit(code)
