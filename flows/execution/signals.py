"""Ctrl-C and SIGTERM must end a command, even where a library has made an error of them."""

import signal


def resume_interruption(error: BaseException | None) -> None:
    """Call it before handling an error of unknown kind. It returns if no signal lies behind."""
    while error:
        if not isinstance(error, Exception | GeneratorExit):
            raise error
        if isinstance(error, RuntimeError) and str(error) == "Query interrupted":
            raise SystemExit(128 + signal.SIGINT)  # DuckDB does not say which signal it was.
        error = error.__context__
