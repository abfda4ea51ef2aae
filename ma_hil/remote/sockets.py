"""Who may connect: anybody on this machine over loopback, and elsewhere only holders of keys."""

import ipaddress
import os
import re
from collections.abc import Sequence
from pathlib import Path

import zmq
from zmq.utils import z85

from ma_hil.errors import InputError
from ma_hil.files.text import read_text
from ma_hil.files.writing import new_file, require_new
from ma_hil.remote.gate import Gate

Socket = zmq.Socket[bytes]


def endpoint(address: str, has_keys: bool) -> str:
    """The address as ZeroMQ takes it. Refuses any but loopback unless there are keys."""
    found = re.fullmatch(r"(?:tcp://)?(\[[0-9a-fA-F:]+\]|[\w.*-]+):(\d{1,5}|\*)", address.strip())
    if not found or (found[2] != "*" and int(found[2]) > 65535):
        raise InputError(f"cannot read the address {address!r}; write it like tcp://127.0.0.1:5555")
    host = "127.0.0.1" if found[1] == "localhost" else found[1]
    try:
        loopback = ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        loopback = False
    if not (loopback or has_keys):
        raise InputError(
            f"{address} is not a loopback address, so it needs keys: the server's own, and those "
            "of the clients that it allows. Make them with: ma-hil keys NAME"
        )
    return f"tcp://{host}:{found[2]}"


def make_keys(name: Path) -> tuple[Path, Path]:
    """Write NAME.key and NAME.key_secret, as ZeroMQ certificates."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in paths:
        require_new(path)
    text = f'metadata\ncurve\n    public-key = "{public}"\n'
    with new_file(paths[0]) as file:
        file.write(text.encode())
    mask = os.umask(0o077)
    try:
        with new_file(paths[1]) as file:
            file.write(f'{text}    secret-key = "{secret}"\n'.encode())
    finally:
        os.umask(mask)
    return paths


def read_key(path: Path, part: str) -> bytes:
    found = re.search(rf'^\s*{part}-key\s*=\s*"(.{{40}})"', read_text(path, 1 << 20), re.MULTILINE)
    if not found or not set(found[1].encode()) <= set(z85.Z85CHARS):
        usual = "NAME.key_secret" if part == "secret" else "NAME.key"
        raise InputError(f"{path} holds no {part} key; give the file {usual} from `ma-hil keys`")
    return found[1].encode()


class Listening:
    """A bound socket with its own context and, given keys, its own gatekeeper."""

    def __init__(self, kind: int, address: str, key: Path | None, allow: Sequence[Path]) -> None:
        if bool(key) != bool(allow):
            raise InputError("a secret key and the keys of the allowed clients go together")
        address = endpoint(address, has_keys=bool(key))
        secret = key and read_key(key, "secret")
        self._allowed = {read_key(path, "public") for path in allow}
        self.context: zmq.Context[Socket] = zmq.Context()
        self.socket = self.context.socket(kind)
        self.socket.ipv6 = "[" in address
        # Far past any limit of ours, ZeroMQ drops the sender instead of filling the memory.
        self.socket.maxmsgsize, self.socket.rcvhwm = 32 << 20, 16
        self._gate = Gate(self.socket, secret, self.callback) if secret else None
        try:
            self.socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot listen on {address}: {error.strerror}") from None
        self.address = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether the holder of this public key may connect."""
        return key in self._allowed

    def close(self) -> None:
        if self._gate:
            self._gate.close()
            self._gate = None
        self.socket.close(linger=200)
        self.context.term()
