"""Tasks that a helper process can import."""

import os
import time

import psutil


def where(seconds, _):
    time.sleep(seconds)
    return os.getpid()


def square_unless_away(shared, number):
    home, mishap = shared
    time.sleep(0.05)
    if os.getpid() != home:
        if mishap == "exit":
            os._exit(1)
        if mishap == "raise":
            raise ValueError("not here")
        os.write(1, b"as a compiled library might\n")
    return number * number


def wait_if_away(home, _):
    time.sleep(0.5 if os.getpid() == home else 600)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
