"""Stopping at once on Ctrl-C."""

import os
import signal
import socket
import threading

from tagbayes.atomic import discard_unfinished


def stop_on_interrupt() -> None:
    """End the process as soon as Ctrl-C arrives, leaving no half-written file.

    Python would raise KeyboardInterrupt only once the compiler or sampler gave control back, and
    the compiler can swallow it. So a thread waits for the signal instead.
    """
    # The workers' semaphores are then freed by a process of loky's, which need not say so.
    filters = os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker:UserWarning"
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    listening, ringing = socket.socketpair()
    ringing.setblocking(False)

    def wait() -> None:
        with listening, ringing:
            while (number := listening.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
                pass
            discard_unfinished()
            os.write(2, b"\x1b[?25h" * os.isatty(2) + b"\nStopped. Earlier outputs are whole.\n")
            os._exit(128 + number)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    signal.set_wakeup_fd(ringing.fileno())
    threading.Thread(target=wait, daemon=True).start()
