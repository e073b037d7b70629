"""Call a function in a forked process, and leave nothing of it running."""

import multiprocessing
import os
import signal
from contextlib import suppress
from multiprocessing.connection import wait


def _answer(function, arguments, sender):
    os.setpgrp()  # so that the joblib workers which a test starts can be ended too
    sender.send(function(*arguments))


def call_forked(function, *arguments, seconds=None):
    """Return the result, or raise ChildProcessError if none comes in ``seconds``."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(
        target=_answer, args=(function, arguments, sender)
    )
    process.start()
    try:
        wait([receiver, process.sentinel], seconds)
        if not receiver.poll():
            raise ChildProcessError(f"{function.__name__} hung or crashed.")
        return receiver.recv()
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.join()
