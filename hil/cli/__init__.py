"""The command line. Each command imports what it needs when it runs, so that `hil --help` is quick."""

import sys

import typer

from hil.cli import desk_commands, plant_commands
from hil.cli.output import Output
from hil.errors import HilError, InputError

app = typer.Typer(
    help="Tunes PID loops through the controller that runs them. Start with `hil demo`.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (*plant_commands.COMMANDS, *desk_commands.COMMANDS):
    app.command()(command)


def run(arguments: list[str]) -> int:
    """The exit code."""
    as_json = "--json" in arguments
    output = Output(as_json)
    arguments = [each for each in arguments if each != "--json"]
    try:
        code = app(arguments or ["--help"], prog_name="hil", standalone_mode=False, obj=output)
        if code == 130:  # how the library reports Ctrl-C; while the plant is ours, that never gets here
            raise typer.Abort
        return output.exit_code
    except HilError as error:
        output.fail(error)
    except (typer.Abort, KeyboardInterrupt):
        output.fail(InputError("interrupted; nothing was written"))
    except typer.TyperException as error:
        output.fail(InputError(f"{error.format_message()} See `hil --help`."))
    except OSError as error:
        output.fail(InputError(f"{error.filename or 'a file'}: {error.strerror or error}"))
    return output.exit_code


def main() -> None:
    raise SystemExit(run(sys.argv[1:]))
