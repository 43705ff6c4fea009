"""What every command shares: exit statuses, one-line errors and warnings, ``--debug`` and interrupts."""

import functools
import inspect
import signal
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Annotated, Any

import typer

from ampc_pyomo.cli.console import complain, news_of_long_work
from ampc_pyomo.errors import AmpcError, InputError

Debug = Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")]
_debug_before_command = ContextVar("debug", default=False)


class Terminated(KeyboardInterrupt):
    """SIGTERM, treated like Ctrl-C."""


def remember_debug(debug: Debug = False) -> None:
    _debug_before_command.set(debug)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command with a ``--debug`` option, and with its exceptions turned into exit statuses."""

    @functools.wraps(command)
    def wrapper(debug: bool = False, **arguments: Any) -> None:
        try:
            with _plain_warnings(), news_of_long_work(), _interrupt_on_sigterm():
                command(**arguments)
        except (typer.Exit, typer.Abort, typer.BadParameter, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if debug or _debug_before_command.get():
                traceback.print_exc()
            status, message = _outcome(error)
            complain("error", message)
            raise typer.Exit(status) from None

    signature = inspect.signature(command, eval_str=True)
    option = inspect.Parameter("debug", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Debug)
    wrapper.__signature__ = signature.replace(parameters=[*signature.parameters.values(), option])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {**command.__annotations__, "debug": Debug}
    return wrapper


def _outcome(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt):
        return 128 + (signal.SIGTERM if isinstance(error, Terminated) else signal.SIGINT), "interrupted"
    if isinstance(error, AmpcError):
        return 2 if isinstance(error, InputError) else 1, str(error)
    return 1, f"unexpected {type(error).__name__}: {error}; run again with --debug and report the traceback"


@contextmanager
def _plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: complain("warning", str(message))
        yield


@contextmanager
def _interrupt_on_sigterm() -> Iterator[None]:
    def interrupt(*_: Any) -> None:
        raise Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
