"""The ``wavemend`` command: it finds its subcommands, and ends cleanly whatever happens."""

import functools
import gc
import os
import pkgutil
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import wavemend
from wavemend.cli import commands
from wavemend.cli.printing import complain, in_flags, say, show_warning
from wavemend.core.errors import FAILURES, UsageError, explained

_INTERRUPTED = 130
_START_SECONDS = 2.0
#: New objects between collections. Compiling makes millions, and Python's 700 slow it by a tenth.
_YOUNG_OBJECTS = 20_000
#: How long an interrupted run may take to unwind by itself.
_GRACE_SECONDS = 1.5


class _Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        pieces = super().collect_usage_pieces(ctx)
        return [re.sub(r"[{}]", "", piece).replace("......", "...") for piece in pieces]

    def get_help(self, ctx: Any) -> str:
        """Leave out the Python types and the ranges, which the words beside them cover."""
        text = re.sub(r" <(?:str|path|list\[\w+\])>", "", super().get_help(ctx))
        return re.sub(r"\s+\[x>=\d+\]|; x>=\d+", "", text)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse a flag with two values of which only the last would count."""
        for flag in self.params:
            takes_one = flag.param_type_name == "option" and not (flag.multiple or flag.is_flag)  # type: ignore[attr-defined]
            typed = [
                word.partition("=")[2] or " ".join(args[after : after + flag.nargs])
                for after, word in enumerate(args, 1)
                if word.partition("=")[0] in flag.opts
            ]
            if takes_one and len(set(typed)) > 1:
                complain(f"{flag.opts[0]} is given twice, as {' and '.join(typed)}. Give it once.")
                raise typer.Exit(2)
        return super().parse_args(ctx, args)


def build_app() -> typer.Typer:
    """Return the application, with a command for each module of `commands`."""
    app = typer.Typer(
        name="wavemend",
        help="Restore images with lost pixels or lost wavelet coefficients. "
        "Start with: wavemend demo",
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        command = getattr(import_module(f"{commands.__name__}.{module.name}"), module.name)
        summary = command.__doc__.partition("\n")[0]
        app.command(module.name, short_help=summary, cls=_Command)(_guarded(command))
    return app


def main() -> None:
    """Run the command line. Exit status: 0 for success, 1 for a failure, 2 for wrong usage."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)
    # Starting numba makes many objects that all stay. Searching them for garbage, then and at
    # exit, would take a quarter of a short run.
    gc.disable()
    _after(_START_SECONDS, _collect_again)
    try:
        build_app()(prog_name="wavemend")
    finally:
        gc.freeze()


def _collect_again() -> None:
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    gc.enable()


def _version(wanted: bool) -> None:
    if wanted:
        say(f"wavemend {wavemend.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    pass


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command's expected errors one line and their exit status."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = show_warning
                command(**arguments)
        except BrokenPipeError:
            raise
        except FAILURES as error:
            complain(explained(error))
            raise typer.Exit(2 if isinstance(error, UsageError) else 1) from None
        except KeyboardInterrupt as error:
            say(f"Interrupted. {in_flags(explained(error))}".strip(), error=True)
            raise typer.Exit(_INTERRUPTED) from None

    return run


def _interrupt(number: int, frame: object) -> None:
    # Another thread may be compiling, which nothing can stop.
    _after(_GRACE_SECONDS, _abort)
    raise KeyboardInterrupt


def _after(seconds: float, action: Callable[[], None]) -> None:
    timer = threading.Timer(seconds, action)
    timer.daemon = True
    timer.start()


def _abort() -> None:
    if safe := sys.modules.get("wavemend.io.safe"):
        safe.discard_unfinished()
    if sys.stderr.isatty():
        sys.stderr.write("\x1b[?25h\n")  # the progress bar has hidden the cursor
    os._exit(_INTERRUPTED)
