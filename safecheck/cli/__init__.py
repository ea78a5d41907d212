"""The `safecheck` command. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import click

from safecheck.api.interrupts import like_ctrl_c
from safecheck.cli import bound, check, example, explain, maps, margin, outputs, simulate, sweep, verify
from safecheck.cli.status import Status, describe
from safecheck.cli.terminal import show_warning, tell


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="safecheck-sde", prog_name="safecheck")
def safecheck() -> None:
    """Prove how long a noisy system stays safe.

    \b
    To begin:
      safecheck example    save an example model in this folder
      safecheck check      prove or refute its claims
    """


for _module in (check, bound, simulate, verify, explain, sweep, margin, maps, example):
    safecheck.add_command(_module.command)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run one command and exit with its status. No failure exits with the status of a verdict."""
    if arguments is None:
        arguments = sys.argv[1:]
        atexit.register(gc.freeze)  # Else Python's last collection of garbage takes half a second past the time limit.
    named = (safecheck.commands[argument] for argument in arguments if argument in safecheck.commands)
    with warnings.catch_warnings(), like_ctrl_c():
        warnings.showwarning = show_warning
        try:
            outputs.remove_old(next(named, check.command), arguments)
            status = safecheck.main(arguments, "safecheck", standalone_mode=False) or Status.OK
        except click.exceptions.NoArgsIsHelpError as error:
            tell(error.format_message())
            status = Status.BAD_INPUT
        except click.UsageError as error:
            tell(f"{error.format_message()}\nSee '{error.ctx.command_path if error.ctx else 'safecheck'} --help'.")
            status = Status.BAD_INPUT
        except (click.Abort, KeyboardInterrupt):
            tell("Interrupted.")
            status = Status.INTERRUPTED
        except Exception as error:
            status, message = describe(error)
            tell(message)
    sys.exit(int(status))
