"""The entry point: turns trouble into a few plain lines and an exit status."""

import atexit
import gc
import signal
import sys
import threading
from collections.abc import Sequence

from magnn import __version__
from magnn.cli.trouble import explain


def main(words: Sequence[str] | None = None) -> int:
    """Run `magnn` with these words, by default the process's. A user's mistake returns 2."""
    if words is None and threading.current_thread() is threading.main_thread():
        # Leave through the `finally` blocks, which remove unfinished results.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
        # A full collection walks every object of torch and SciPy, and finds next to nothing.
        gc.set_threshold(*gc.get_threshold()[:2], 1000)
        atexit.register(gc.freeze)  # nor need those at the interpreter's exit
    try:
        return _dispatch(list(sys.argv[1:] if words is None else words))
    except BrokenPipeError:
        return 141
    except KeyboardInterrupt:
        sys.stderr.write("magnn: stopped.\n")
        return 130
    except Exception as error:
        if (message := explain(error)) is None:
            raise
        sys.stderr.write(f"magnn: error: {message}\n")
        return 2


def _dispatch(words: list[str]) -> int:
    if "--version" in words:
        sys.stdout.write(f"magnn {__version__}\n")
        return 0
    from magnn.cli.arguments import parse_arguments
    from magnn.cli.help import command_help, general_help, settings_as_yaml

    if not words or words[0] in ("-h", "--help", "help"):
        sys.stdout.write(general_help() + "\n")
        return 0
    arguments = parse_arguments(words)
    several = arguments.multirun or arguments.each
    if arguments.help:
        overrides = () if several else arguments.overrides
        sys.stdout.write(command_help(arguments.command, overrides, arguments.config_dir) + "\n")
    elif arguments.cfg:
        sys.stdout.write(settings_as_yaml(arguments.command, arguments.overrides, arguments.config_dir))
    elif several:
        from magnn.cli.sweep import sweep

        sweep(arguments)
    else:
        from magnn.cli.execute import execute

        execute(arguments)
    return 0
