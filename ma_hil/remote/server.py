"""Answer requests: who is in control, what was asked before, and when to stop."""

import json
import logging
import queue
import socket
import threading
import time
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import zmq

from ma_hil.errors import InputError, MaHilError, MoveRefused, Stopped, suggest
from ma_hil.remote.protocol import MOST_REQUEST_BYTES, PENDING_S, VERSION, Message, encode
from ma_hil.remote.service import Service
from ma_hil.remote.sockets import Listening

_INSTANT = ("describe", "heartbeat", "release", "stop")
_CODES = {MoveRefused: "refused", Stopped: "stopped", InputError: "bad_request"}
_REMEMBERED = 1000  # clients whose last job is kept
_log = logging.getLogger(__name__)


class _Rejected(Exception):
    """Holds an error code and a message."""


@dataclass
class _Job:
    request: Message
    reply: Message | None = None
    asker: list[bytes] | None = None  # the envelope of whoever waits for an answer
    asked_s: float = 0.0


class Server:
    """Jobs run in a worker thread, so that a stop is heard in the middle of a move."""

    def __init__(self, listening: Listening, service: Service, lease_s: float = 5.0) -> None:
        self._socket, self._service, self._lease_s = listening.socket, service, lease_s
        self._owner: str | None = None
        self._heard_s = 0.0
        self._busy: _Job | None = None
        self._last: OrderedDict[str, _Job] = OrderedDict()
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._bell, self._ring = socket.socketpair()
        self._ending = False

    def serve(self) -> None:
        """Until `stop` or an interrupt. The rig is stopped on the way out."""
        worker = threading.Thread(target=self._work, daemon=True)
        worker.start()
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self._bell.fileno(), zmq.POLLIN)
        try:
            while not self._ending:
                ready = dict(poller.poll(50))
                if self._bell.fileno() in ready:
                    self._bell.recv(64)
                self._tend()
                if self._socket in ready:
                    *envelope, body = self._socket.recv_multipart()
                    self._receive(envelope, body)
        finally:
            self._service.halt()
            self._jobs.put(None)
            worker.join(10)
            self._bell.close()
            self._ring.close()

    def stop(self) -> None:
        self._ending = True
        self._service.halt()

    def _work(self) -> None:
        while job := self._jobs.get():
            try:
                job.reply = {"ok": True, "result": self._service.perform(job.request)}
            except Exception as error:
                code = next((c for kind, c in _CODES.items() if isinstance(error, kind)), "device")
                job.reply = _error(
                    code, str(error) if isinstance(error, MaHilError) else repr(error)
                )
            self._ring.send(b".")

    def _tend(self) -> None:
        now, job = time.monotonic(), self._busy
        if job and job.reply:
            self._busy = None
            if self._service.halted or (job.request["op"] == "acquire" and not job.reply["ok"]):
                self._revoke(job.reply.get("error", {}).get("message", "stopped"))
        if job and job.asker and (job.reply or now - job.asked_s > PENDING_S):
            self._send(job.asker, job.request, job.reply or {"ok": True, "pending": True})
            job.asker = None
        if self._owner is not None and now - self._heard_s > self._lease_s:
            self._revoke(f"nothing was heard for {self._lease_s:g} s")

    def _revoke(self, why: str) -> None:
        if (
            self._busy or self._service.sweeping
        ):  # else nothing is moving, and the position stays known
            self._service.halt()
        if self._owner is not None:
            _log.info("%r is no longer in control: %s", self._owner, why)
        self._owner = None

    def _receive(self, envelope: list[bytes], body: bytes) -> None:
        request: Message = {}
        try:
            if len(envelope) > 2 or any(envelope[1:]):
                envelope = envelope[: 1 if envelope[1] else 2]
                raise _Rejected("bad_request", "a request is one frame")
            request = _parse(body)
            _validate(request)
            if request["client"] == self._owner:
                self._heard_s = time.monotonic()
            instant = request["op"] in _INSTANT
            reply = self._answer(request) if instant else self._start(request, envelope)
        except _Rejected as rejection:
            reply = _error(*rejection.args)
        if reply is not None:
            self._send(envelope, request, reply)

    def _answer(self, request: Message) -> Message:
        operation, owns = request["op"], request["client"] == self._owner
        if operation == "stop" or (operation == "release" and owns):
            self._revoke(f"{operation} by {request['client']!r}")
        result = self._service.description if operation == "describe" else {}
        state = {"in_control": request["client"] == self._owner, "busy": self._busy is not None}
        return {"ok": True, "result": result | state | {"lease_s": self._lease_s}}

    def _start(self, request: Message, envelope: list[bytes]) -> Message | None:
        """Begin a job or, for an id that was seen, answer from the job that it began."""
        client = request["client"]
        job = self._last.get(client)
        if job and request["id"] <= job.request["id"] and request != job.request:
            raise _Rejected("stale_id", f"a new request needs an id above {job.request['id']}")
        if job is None or request != job.request:
            if request["op"] != "acquire" and client != self._owner:
                raise _Rejected("not_in_control", "this client is not in control; send acquire")
            if self._owner not in (None, client):
                raise _Rejected(
                    "busy",
                    f"{self._owner!r} is in control, until it ends or is silent "
                    f"for {self._lease_s:g} s",
                )
            if self._busy:
                raise _Rejected("busy", "an earlier request is still under way")
            if self._owner is None:
                _log.info("%r is in control", client)
            self._owner, self._heard_s, self._service.halted = client, time.monotonic(), False
            self._busy = self._last[client] = job = _Job(request)
            self._last.move_to_end(client)
            if len(self._last) > _REMEMBERED:
                self._last.popitem(last=False)
            self._jobs.put(job)
        if job is not self._busy:
            return job.reply
        job.asker, job.asked_s = envelope, time.monotonic()
        return None

    def _send(self, envelope: list[bytes], request: Message, reply: Message) -> None:
        number = request.get("id") if type(request.get("id")) is int else None
        self._socket.send_multipart([*envelope, encode({"version": VERSION, "id": number} | reply)])


def _error(code: str, message: str) -> Message:
    return {"ok": False, "error": {"code": code, "message": message}}


def _parse(body: bytes) -> Message:
    if len(body) > MOST_REQUEST_BYTES:
        raise _Rejected("too_large", f"a request may have at most {MOST_REQUEST_BYTES} bytes")
    try:
        request: Any = json.loads(body.decode(), parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise _Rejected("bad_request", f"not JSON in UTF-8: {error}") from None
    if not isinstance(request, dict) or body.count(b"[") + body.count(b"{") > 300:
        raise _Rejected("bad_request", "a request is one small JSON object")
    return request


def _validate(request: Message) -> None:
    if request.get("version") != VERSION:
        raise _Rejected("version", f'this server speaks "version": {VERSION}')
    if type(request.get("id")) is not int:
        raise _Rejected("bad_request", "id must be a whole number")
    if not (isinstance(request.get("client"), str) and 0 < len(request["client"]) <= 100):
        raise _Rejected("bad_request", "client must be a name of 1 to 100 characters")
    if request.get("op") not in (known := (*_INSTANT, *Service.OPERATIONS)):
        asked = str(request.get("op"))[:40]
        raise _Rejected("bad_request", f"unknown op {asked!r}. {suggest(asked, known)}")
