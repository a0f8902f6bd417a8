"""What runs inside a `Child`: a loop that makes its calls and sends back what comes of them."""

import os
import pickle
import queue
import threading
import traceback
from typing import Any, BinaryIO

PROGRESS, END = "progress", "end"

_replies: BinaryIO


def tell(message: Any) -> None:
    """Send the parent a message, in the middle of a call."""
    _send(PROGRESS, pickle.dumps((message, None), pickle.HIGHEST_PROTOCOL))


def serve() -> None:
    global _replies
    # Private copies of the pipes, so that nothing a call prints or starts can touch them.
    requests, _replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:  # the parent has gone
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            function, arguments = pickle.loads(inbox.get())
            reply = pickle.dumps((function(*arguments), None), pickle.HIGHEST_PROTOCOL)
        except Exception as error:
            reply = pickle.dumps((None, _portable(error)))
        _send(END, reply)


def _send(kind: str, content: bytes) -> None:
    try:
        _replies.write(pickle.dumps((kind, content)))
        _replies.flush()
    except OSError:
        os._exit(0)


def _portable(error: Exception) -> Exception:
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    copy.add_note(f"In a helper process:\n{''.join(traceback.format_exception(error))}")
    return copy
