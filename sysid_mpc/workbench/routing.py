"""What the views' routes share."""

from collections.abc import Callable
from functools import wraps

from flask import Response, current_app

from sysid_mpc.workbench.work import Work


def work() -> Work:
    found: Work = current_app.extensions["work"]
    return found


def action(change: Callable[[], None]) -> Callable[[], Response]:
    """A route that changes the work whole or not at all, one at a time. The page then asks for its parts again."""

    @wraps(change)
    def route() -> Response:
        with work().lock, work().changing():
            change()
        return Response(status=204)

    return route


def report(page: str) -> Response:
    """A report states its own policy, which allows its one script."""
    return Response(page.encode(errors="replace"), headers={"Content-Security-Policy": "frame-ancestors 'none'"})
