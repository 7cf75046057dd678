"""The `fadeloop` command."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

import fadeloop
from fadeloop.cli import (
    channel,
    designing,
    keys,
    radio,
    reporting,
    reproducing,
    rig,
    running,
    simulating,
    sweeping,
)
from fadeloop.cli.common import print_json, say
from runtime.errors import FadeloopError, InputError

app = typer.Typer(
    help="Close a control loop over a lossy wireless link. Start with `fadeloop run`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    running.run,
    running.node,
    running.init,
    designing.design,
    sweeping.sweep,
    simulating.simulate,
    reproducing.reproduce,
    reporting.report,
    reporting.export,
    keys.keys,
):
    app.command()(command)
app.add_typer(rig.app, name="rig")
app.add_typer(radio.app, name="radio")
app.add_typer(channel.app, name="channel")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fadeloop {fadeloop.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # at Python's 700, collecting takes a tenth of imports and compilation
_OUT_OF_MEMORY = "the computer ran out of memory. Use a smaller file or study, or close other programs."


def main() -> None:
    """Run a command. Our own errors become one line and an exit code."""
    # The matrices are small, and idle BLAS threads spin on cores that the loop needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    try:
        app(prog_name="fadeloop")
    except (FadeloopError, MemoryError) as cause:
        error = cause if isinstance(cause, FadeloopError) else FadeloopError(_OUT_OF_MEMORY)
        say(f"error: {error}")
        if "--json" in sys.argv:
            print_json({"error": str(error)})
        sys.exit(error.exit_code)
    except SystemExit as stop:
        if stop.code == InputError.exit_code and "--json" in sys.argv:
            print_json({"error": str(stop.__context__ or "the command line is wrong; see standard error.")})
        raise


def main_of_the_process() -> None:
    """`main`, in a process that then ends, whatever a driver or a law has left running."""
    code = FadeloopError.exit_code
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        main()
    except SystemExit as stop:
        code = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
        raise
    finally:
        if "runtime.scenario.plugins" in sys.modules:  # or else no plug-in was loaded, and --help stays quick
            from runtime.host.shutdown import bound_the_exit

            bound_the_exit(code)
