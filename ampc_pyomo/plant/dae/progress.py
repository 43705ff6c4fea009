"""Signs of life during a long import."""

import logging
import time

_log = logging.getLogger(__name__)
PAUSE = 3.0  # seconds before the first line, and between lines


class Progress:
    """Every message is logged. A terminal or a notebook is shown one now and then, on standard error."""

    def __init__(self) -> None:
        self._last = time.monotonic()

    def tell(self, message: str) -> None:
        _log.info("%s.", message)
        if time.monotonic() - self._last >= PAUSE:
            from rich.console import Console  # every controller imports this module, and few get here

            self._last, console = time.monotonic(), Console(stderr=True)
            if console.is_terminal or console.is_jupyter:
                console.print(message, style="dim", markup=False, highlight=False)
