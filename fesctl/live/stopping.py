"""The operator's ways to end a run. Each only sets a flag, so that the loop disarms before anything unwinds."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fesctl.live.keys import ReadKey, has_keyboard, keyboard

STOP_KEYS = (" ", "q", "Q", "s", "S", "escape")
_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")


@contextmanager
def stop_on_signals(stop: Callable[[str], None]) -> Iterator[None]:
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in _SIGNALS if in_main_thread and hasattr(signal, name)]
    # Under nohup a hang-up is ignored on purpose.
    numbers = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]

    def handle(number: int, _frame: object) -> None:
        stop("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)

    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def stop_on_key(stop: Callable[[str], None]) -> Iterator[None]:
    if not has_keyboard():
        yield
        return
    done = threading.Event()

    def listen(read_key: ReadKey) -> None:
        try:
            while not done.is_set() and read_key(0.1) not in STOP_KEYS:
                pass
        except OSError:
            stop("the terminal was lost")
        if not done.is_set():
            stop("the stop key")

    with keyboard() as read_key:
        listener = threading.Thread(target=listen, args=(read_key,), daemon=True)
        listener.start()
        try:
            yield
        finally:
            done.set()
            listener.join()
