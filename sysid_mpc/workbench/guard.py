"""Who may use the workbench: a browser on this machine that has been given the token, and no page but its own."""

import secrets

from flask import Flask, Response, redirect, request
from werkzeug.wrappers import Response as AnyResponse

_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; base-uri 'none'; "
    "form-action 'self'"
)
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


def guard(app: Flask, token: str) -> None:
    def right(given: str | None) -> bool:
        return secrets.compare_digest((given or "").encode(errors="replace"), token.encode())

    @app.before_request
    def admit() -> AnyResponse | None:
        port = request.environ["SERVER_PORT"]
        host, cookie = "127.0.0.1" + f":{port}" * (port != "80"), f"sysid-mpc-{port}"
        if request.headers.get("Host") != host:
            return _refusal(f"The workbench answers only at http://{host}.")
        # Other ports of this machine count as the same site, and are sent our cookie.
        foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        if foreign or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            return _refusal("The workbench refuses requests from other pages. Paste its address into the address bar.")
        if request.method == "GET" and right(request.args.get("token")):
            welcome = redirect("/")
            welcome.set_cookie(cookie, token, httponly=True, samesite="Strict")
            return welcome
        if not right(request.cookies.get(cookie)):
            return _refusal("Open the address that sysid-mpc workbench printed, with its token.")
        return None

    @app.after_request
    def harden(response: Response) -> Response:
        response.headers.update(_HEADERS)
        response.headers.setdefault("Content-Security-Policy", _POLICY)
        response.headers.setdefault("Cache-Control", "no-store")
        return response


def _refusal(reason: str) -> Response:
    return Response(reason, 403, mimetype="text/plain")
