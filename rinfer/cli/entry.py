"""Run a command, and turn any error into a one-line message and an exit status."""

import atexit
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from rinfer.cli.arguments import build_parser, with_negatives_joined
from rinfer.common.loading import collector_paused
from rinfer.diagnostics import recording
from rinfer.errors import RError, RSetupError, WorkerError, say


def main(arguments: Sequence[str] | None = None) -> int:
    """Return the exit status: 0, or 2 for a mistake in the request, or 1 if R or a worker fails."""
    if arguments is None:
        # This process exists only for the command. On exit, Python would search the libraries'
        # objects for garbage several times, which takes a seventh of a short run.
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), recording():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *details: say(f"warning: {message}")
            words = with_negatives_joined(sys.argv[1:] if arguments is None else arguments)
            options = build_parser().parse_args(words)
            with collector_paused():
                from rinfer.engine.r import startup

                # A saved forest's packages may rely on all the packages that R usually attaches.
                has_no_forest = not getattr(options, "forest", None)
                startup.may_leave_out_methods = arguments is None and has_no_forest
                command = importlib.import_module(f"rinfer.cli.{options.module}")
            status = getattr(command, getattr(options, "entry", "run"))(options)
            sys.stdout.flush()
            return status
    except BrokenPipeError:
        # The program reading our output has closed the pipe. Redirect the output, or Python would
        # report the error again when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return 2
    except (ValueError, TypeError) as error:
        say(f"error: {error}")
        return 2
    except (RSetupError, RError, WorkerError, MemoryError) as error:
        say(f"error: {str(error) or 'out of memory; use fewer points or workers.'}")
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        # 128 + SIGINT, as in a shell.
        return 130
