"""A helper of `processes`. It does the tasks that come on its standard input, until that is closed."""

import os
import pickle
import sys
from contextlib import suppress

from sysid_mpc.common.processes import perform
from sysid_mpc.common.threads import one_thread


@one_thread()
def main() -> None:
    tasks, results, data = sys.stdin.buffer, os.fdopen(os.dup(1), "wb"), None
    os.dup2(2, 1)  # What a library prints must not get among the results.
    pickle.load(tasks)()
    result: bytes | bool = True
    while True:
        pickle.dump(result, results, pickle.HIGHEST_PROTOCOL)
        results.flush()
        pickled, task = pickle.load(tasks)
        if pickled:
            data = None
            data, pickled = pickle.loads(pickled), b""
        result = b""
        with suppress(Exception):  # The task is then done again by the caller, who can show the error.
            result = pickle.dumps(perform(task, data), pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    with suppress(EOFError, OSError):
        main()
