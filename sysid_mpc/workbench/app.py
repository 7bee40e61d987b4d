"""The server: its pages, the study's file, and the running job."""

import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib import resources
from pathlib import Path
from secrets import token_urlsafe
from typing import Any

import jinja2
from flask import Flask, Response, redirect, render_template, request, send_file
from werkzeug.exceptions import HTTPException
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from sysid_mpc.common.errors import SettingsError
from sysid_mpc.registry import Registry
from sysid_mpc.report.page import block_html, shown
from sysid_mpc.workbench import figures, forms
from sysid_mpc.workbench.folder import Folder
from sysid_mpc.workbench.guard import guard
from sysid_mpc.workbench.jobs import explained
from sysid_mpc.workbench.routing import action, work
from sysid_mpc.workbench.study_file import save_study
from sysid_mpc.workbench.views import controller, data, model, operate, pair
from sysid_mpc.workbench.work import Work

_VIEWS = ("data", "model", "controller", "operate")
_BORROWED = {
    "plotly.js": ("plotly", "package_data/plotly.min.js", "text/javascript"),
    "report.css": ("sysid_mpc.report", "templates/style.css", "text/css"),
}


class _Quiet(WSGIRequestHandler):
    def log_request(self, *args: Any, **more: Any) -> None:
        """A log of requests would repeat the token."""


@contextmanager
def serving(root: Path, file: Path | None, registry: Path, port: int) -> Iterator[tuple[BaseWSGIServer, str]]:
    """The server, yet to be run, and its address with the token. `file` is a log, a journal or a study."""
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as cause:
        raise SettingsError(f"Port {port} cannot be used: {cause.strerror}. Give another --port, or none.") from None
    with listener:
        store, token = Registry(registry.resolve()), token_urlsafe(24)
        store.list()
        own = Work(Folder(root, [file] if file else []), store)
        with closing(own.worker):
            if file:
                data.open_file(own, str(file.resolve()))
            app, port = create_app(own, token), listener.getsockname()[1]
            server = make_server("127.0.0.1", port, app, True, request_handler=_Quiet, fd=listener.fileno())
            yield server, f"http://127.0.0.1:{port}/?token={token}"


def create_app(own: Work, token: str) -> Flask:
    app = Flask("sysid_mpc.workbench")
    app.extensions["work"] = own
    loaders = [jinja2.PackageLoader(f"sysid_mpc.{each}") for each in ("workbench", "report")]
    app.jinja_options = {"loader": jinja2.ChoiceLoader(loaders), "finalize": shown, "trim_blocks": True}
    app.jinja_env.globals |= {"work": own, "views": _VIEWS, "block": block_html, "figure": figures.figure}
    guard(app, token)
    for view in (data, model, pair, controller, operate):
        app.register_blueprint(view.routes)

    @app.get("/")
    def start() -> Any:
        return redirect("/model" if "model" in own.table else "/data")

    @app.get(f"/<any{_VIEWS}:view>")
    def page(view: str) -> str:
        return render_template("page.html", view=view)

    @app.get("/library/<name>")
    def borrowed(name: str) -> Response:
        package, path, kind = _BORROWED.get(name, _BORROWED["report.css"])
        return send_file(str(resources.files(package) / path), kind)

    @app.get("/static-script/<path:name>")
    def script(name: str) -> Response:
        """Windows' registry may give .js files a type that browsers refuse to run."""
        response = app.send_static_file(name)
        response.mimetype = "text/javascript"
        return response

    @app.get("/job")
    def job() -> dict[str, Any]:
        with own.lock:
            return {"job": own.worker.job and vars(own.worker.job), "ended": own.worker.ended}

    @app.get("/part/study")
    def study() -> str:
        return render_template("study.html", repeat=own.command("run", own.file))

    app.post("/cancel", endpoint="cancel")(action(lambda: own.worker.cancel()))
    app.post("/save")(action(_save))
    app.register_error_handler(Exception, _refuse)
    return app


def _save() -> None:
    own, name = work(), forms.text("file")
    own.check()
    own.file = save_study(own.table, own.folder, name, name == own.file or "replace" in request.form)
    own.saved = own.table


def _refuse(error: Exception) -> Any:
    return error if isinstance(error, HTTPException) else Response(explained(error), 422, mimetype="text/plain")
