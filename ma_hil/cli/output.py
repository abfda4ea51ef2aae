"""What commands print. Results go to standard output, and all else to standard error."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ma_hil.api.campaign import Campaign
from ma_hil.campaign.comparison.words import as_text
from ma_hil.campaign.summary import as_lines
from ma_hil.errors import MaHilError
from ma_hil.files.text import printable
from ma_hil.files.units import at_option
from ma_hil.rig.findings import Finding


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    in_words = as_text if summary.get("kind") == "compare" else as_lines
    print(json.dumps(summary) if as_json else in_words(summary))


def print_ending(campaign: Campaign, as_json: bool, at: str | None) -> None:
    print_summary(campaign.summary(), as_json)
    if at is not None and (left := campaign.metadata.get("left_at_mm")):
        print(f"If nothing is moved, go on next time {at_option(np.array(left))}", file=sys.stderr)


@contextmanager
def summing_up_failure(as_json: bool) -> Iterator[None]:
    """With --json, a job that ends early still prints its one object."""
    try:
        yield
    except MaHilError as error:
        if as_json and (campaign := getattr(error, "campaign", None)) is not None:
            print_summary(campaign.summary(), as_json)
        raise


def print_finding(finding: Finding) -> None:
    print(f"{finding.level:<8}{printable(f'{finding.subject}: {finding.text}')}", flush=True)
    if finding.remedy:
        print(f"{'':<8}Remedy: {printable(finding.remedy)}")
