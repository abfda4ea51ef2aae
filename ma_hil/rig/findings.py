"""What `ma-hil check` reports."""

from dataclasses import dataclass
from typing import Literal

IN_MOTION = "measures in motion"  # a subject on which the devices overrule the file


@dataclass(frozen=True)
class Finding:
    level: Literal["ok", "warning", "error"]
    subject: str  # such as "stage 1: soft limits"
    text: str
    remedy: str = ""
