"""Serve the page on loopback. Other web pages can neither read from it nor press its buttons."""

import json
import secrets
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ma_hil.campaign.counts import planned_count, time_budget_s
from ma_hil.campaign.lock import is_locked
from ma_hil.campaign.rates import decibels, objective
from ma_hil.campaign.reader import read_campaign
from ma_hil.campaign.summary import (
    in_words,
    summarize,
    warnings,
)
from ma_hil.errors import InputError
from ma_hil.watch.control import ORDERS, give

_FILES = {
    "/": ("page.html", "html"),
    "/page.js": ("page.js", "javascript"),
    "/page.css": ("page.css", "css"),
}
_POLICY = "default-src 'self'; img-src data:; frame-ancestors 'none'"


def news(path: Path, skip: int) -> dict[str, Any]:
    """The campaign's state, and its measurements after the first `skip`."""
    campaign = read_campaign(path, skip)
    about, (label, values) = campaign.metadata, objective(campaign)
    power = decibels(campaign.power).round(2).tolist()
    columns = campaign.planned, campaign.good, values.round(3), campaign.time_s, campaign.rig_time_s
    names = "planned", "good", "objective", "time_s", "rig_time_s", "frequency_hz", "positions_mm"
    rows = []
    for row, cells in enumerate(
        zip(
            *(
                c.tolist()
                for c in (*columns, campaign.frequency_hz, campaign.positions_mm.round(2))
            ),
            strict=True,
        )
    ):
        known = {"power_db": power[row]} if cells[1] else {"objective": None}
        rows.append(dict(zip(names, cells, strict=True)) | known)
    return {
        "created_s": about["created_s"],
        "title": (about.get("rig") or {}).get("name") or path.name,
        "status": "paused" if campaign.paused else campaign.status,
        "geometry": about["geometry"],
        "power_unit": about["power_unit"],
        "is_run": about["kind"] == "run",
        "planned": planned_count(campaign),
        "estimated": about.get("in_motion", False),  # whether `planned` is only about right
        "time_budget_s": time_budget_s(campaign),
        "final_mm": about.get("final_mm"),
        "objective": label,
        "warnings": warnings(campaign),
        "late": [raised.index for raised in campaign.late_flags],
        "rows": rows,
    }


class WatchServer(ThreadingHTTPServer):
    allow_reuse_address = sys.platform != "win32"  # there it would share a port that is in use

    def __init__(self, campaign: Path, port: int) -> None:
        read_campaign(campaign)  # refuse a wrong file now
        self.campaign, self.token = campaign, secrets.token_urlsafe()
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(f"cannot listen on port {port}: {error.strerror}") from None
        self.url = f"http://127.0.0.1:{self.server_port}/"

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a closed tab is no error
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: WatchServer
    timeout = 30

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        try:
            if not self._is_ours():
                self._reply(403, "forbidden")
            elif path in _FILES:
                name, kind = _FILES[path]
                self._reply(200, (files("ma_hil.watch") / name).read_text("utf-8"), f"text/{kind}")
            elif path == "/news" and query.isdecimal() and len(query) < 10:
                self._json(news(self.server.campaign, int(query)) | {"token": self.server.token})
            elif path == "/summary":
                self._json(in_words(summarize(read_campaign(self.server.campaign))))
            else:
                self._reply(404, "not found")
        except InputError as error:
            self._reply(503, str(error))

    def do_POST(self) -> None:
        # Only a page that could read /news knows the token, and browsers let no other read it.
        token = self.headers.get("X-Token", "").encode()
        if not (self._is_ours() and secrets.compare_digest(token, self.server.token.encode())):
            self._reply(403, "forbidden")
        elif self.path[1:] not in ORDERS:
            self._reply(404, "not found")
        elif not is_locked(self.server.campaign):
            self._reply(409, "the campaign is not running")
        else:
            try:
                give(self.server.campaign, self.path[1:])
                self._reply(200, "ok")
            except OSError as error:
                self._reply(503, f"cannot reach the campaign: {error.strerror}")

    def _is_ours(self) -> bool:
        """A foreign name that resolves to loopback (DNS rebinding) is not ours. Any port may be,
        for SSH tunnels."""
        host = self.headers.get("Host", "")
        origin = self.headers.get("Origin", f"http://{host}")
        try:
            named = urlsplit(f"//{host}").hostname in ("127.0.0.1", "localhost")
        except ValueError:
            return False
        return named and origin == f"http://{host}"

    def _json(self, value: Any) -> None:
        self._reply(200, json.dumps(value), "application/json")

    def _reply(self, status: int, text: str, kind: str = "text/plain") -> None:
        body = text.encode(errors="replace")
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        pass
