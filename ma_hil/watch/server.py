"""Serve the page on loopback. Other web pages can neither read from it nor press its buttons."""

import json
import secrets
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from ma_hil.campaign.counts import planned_count, time_budget_s
from ma_hil.campaign.lock import is_locked
from ma_hil.campaign.rates import decibels, row_objective
from ma_hil.campaign.reader import count_rows, read_campaign
from ma_hil.campaign.record import Record
from ma_hil.campaign.summary import (
    in_words,
    summarize,
    warnings,
)
from ma_hil.campaign.timeline import RECENT_S
from ma_hil.errors import InputError
from ma_hil.procedures.swept_plan import SweptPlan
from ma_hil.watch.control import ORDERS, give
from ma_hil.watch.following import Following

_FILES = {
    "/": ("page.html", "html"),
    "/page.js": ("page.js", "javascript"),
    "/track.js": ("track.js", "javascript"),
    "/page.css": ("page.css", "css"),
}
_POLICY = "default-src 'self'; img-src data:; frame-ancestors 'none'"
_RECENT_ROWS = 1500  # all that the page holds of a track


def news(path: Path, skip: int) -> dict[str, Any]:
    """The campaign's state, and its measurements after the first `skip`: a track's latest."""
    if is_track := _is_track(path):
        skip = max(skip, count_rows(path) - _RECENT_ROWS)
    campaign = read_campaign(path, skip)
    about = campaign.metadata
    label, values, detected = row_objective(campaign)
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
        known = {"power_db": power[row], "detected": bool(detected[row])}
        if not campaign.good[row]:
            known = {"objective": None}
        rows.append(dict(zip(names, cells, strict=True)) | known)
    return (
        {
            "created_s": about["created_s"],
            "title": (about.get("rig") or {}).get("name") or path.name,
            "status": "paused" if campaign.paused else campaign.status,
            "geometry": about["geometry"],
            "power_unit": about["power_unit"],
            "is_run": about["kind"] != "scan",
            "planned": planned_count(campaign),
            "estimated": about.get("in_motion", False),  # whether `planned` is only about right
            "time_budget_s": time_budget_s(campaign),
            "final_mm": about.get("final_mm"),
            "objective": label,
            "warnings": warnings(campaign),
            "late": [raised.index for raised in campaign.late_flags][-_RECENT_ROWS * is_track :],
            "line": None if skip else _line(campaign),
            "first": skip,
            "rows": rows,
        }
        | ({"recent_s": RECENT_S, "recent_rows": _RECENT_ROWS} if is_track else {})
    )


def _line(campaign: Record) -> list[float] | None:
    """Its direction, if all antennas of a scan keep to one. Only a first reading has the plan."""
    if campaign.metadata["kind"] != "scan" or campaign.is_track:
        return None
    poses = campaign.arrays.get("plan_poses_mm", campaign.commanded_mm)
    if "plan_spans_mm" in campaign.arrays:
        rows = SweptPlan.from_arrays(campaign.arrays).rows
        poses = np.array([rows.pose(int(row), at) for row, *span in rows.spans_mm for at in span])
    if not (offsets := (poses - poses[:1]).reshape(-1, 2)).any():
        return None
    x, y = farthest = offsets[np.hypot(*offsets.T).argmax()]
    if abs(offsets @ [-y, x]).max() > 1e-3 * (x * x + y * y):
        return None
    return list(farthest / np.hypot(x, y) * np.sign(farthest[abs(farthest).argmax()]))


def _is_track(path: Path) -> bool:
    return bool(read_campaign(path, 1, 1).metadata["kind"] == "track")


class WatchServer(ThreadingHTTPServer):
    allow_reuse_address = sys.platform != "win32"  # there it would share a port that is in use

    def __init__(self, campaign: Path, port: int) -> None:
        if not _is_track(campaign):  # whose long log is checked as it is followed
            read_campaign(campaign)  # refuse a wrong file now
        self.following = Following(campaign)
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
        number = int(query) if query.isdecimal() and len(query) < 10 else None
        try:
            if not self._is_ours():
                self._reply(403, "forbidden")
            elif path in _FILES:
                name, kind = _FILES[path]
                self._reply(200, (files("ma_hil.watch") / name).read_text("utf-8"), f"text/{kind}")
            elif path == "/news" and number is not None:
                self._json(news(self.server.campaign, number) | {"token": self.server.token})
            elif path == "/timeline" and number and _is_track(self.server.campaign):
                self._json(self.server.following.news(number))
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
