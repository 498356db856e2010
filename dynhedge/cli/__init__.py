"""The command line. Commands import the library when they run, so that --help is instant."""

import sys
from collections.abc import Sequence

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input exits 2 with a message, and Ctrl-C exits 130."""
    try:
        from dynhedge.cli._app import run_command  # here, since Ctrl-C may come while it loads

        run_command(arguments)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
