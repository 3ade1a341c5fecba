"""The `neurofold` command. Nothing slow is imported until a command has checked its arguments."""

import importlib
import os
import signal
import sys
import traceback
from collections.abc import Sequence

import neurofold
from neurofold.errors import NeurofoldError
from neurofold.system.cores import limit_busy_waiting
from neurofold.system.global_state import collect_less_often
from neurofold.system.streams import print_lookalikes

COMMANDS = {
    "inspect": "summarise a cohort and check its recordings",
    "prepare": "write the HDF5 store (train does so too when it is missing)",
    "train": "cross-validate experiments and log them to MLflow",
    "audit": "train under the window, recording and subject protocols, and report the gap",
    "reproduce": "run a paper's whole grid, and lay its tables out beside the published values",
    "evaluate": "compare finished runs in a report, or score a run on another cohort",
    "runs": "list the runs, finished or not",
    "predict": "score new recordings with a finished run",
    "export": "copy a run's model for sharing, without its people",
    "ui": "open MLflow's UI on the store, on loopback",
    "upload": "send finished runs that MLflow is missing",
    "doctor": "check that this machine, or a Slurm node, can train",
    "download": "fetch a public data set, or say where to get it",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status. A user's mistake gives no traceback."""
    print_lookalikes()
    if arguments is None:
        arguments = sys.argv[1:]
    if not arguments or arguments[0] in ("-h", "--help"):
        _list_commands()
        return 0
    if "--version" in arguments:
        print(f"neurofold {neurofold.__version__}")
        return 0

    limit_busy_waiting()
    collect_less_often()
    # A scheduler's SIGTERM ends a job as cleanly as Ctrl-C does.
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _run_command(*arguments)
    except NeurofoldError as error:
        if os.environ.get("HYDRA_FULL_ERROR") == "1":
            traceback.print_exc()
        print(f"Error: {error}", file=sys.stderr)
    except OSError as error:
        from neurofold.storage.files import describe_os_error

        print(f"Error: {describe_os_error(error)}", file=sys.stderr)
    except KeyboardInterrupt:
        print("\nInterrupted. Repeat the command to go on from here.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
    return 1


def _list_commands() -> None:
    print("usage: neurofold COMMAND [key=value ...]\n")
    for name, summary in COMMANDS.items():
        print(f"  {name:<9} {summary}")
    print("\nEach command has its own --help. --version prints the version.")


def _run_command(name: str, *arguments: str) -> int:
    """Run the command's module, or print its help. Return the exit status."""
    if name not in COMMANDS:
        raise NeurofoldError(f"There is no command {name!r}. Choose from {', '.join(COMMANDS)}.")
    command = importlib.import_module(f"neurofold.cli.commands.{name}")
    if "-h" not in arguments and "--help" not in arguments:
        return command.run(arguments)

    print(command.__doc__)
    if getattr(command, "LISTS_CHOICES", False):
        from neurofold.config.conf_folder import describe_choices

        print(describe_choices())
    return 0
