"""What all figures share."""

import io
from collections.abc import Sequence

from matplotlib.figure import Figure

from ma_hil.campaign.record import Record
from ma_hil.campaign.sources import source_in_words


class Picture(Figure):
    """A figure that a notebook can show without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def plain(text: str) -> str:
    return text.replace("$", r"\$")  # else it would be typeset as mathematics


def sources(campaigns: Sequence[Record]) -> str:
    """On each figure, so that a simulation cannot pass for a measurement once it is cut out."""
    named = (source_in_words(campaign.source, campaign.interpolated) for campaign in campaigns)
    return plain("data: " + ", ".join(dict.fromkeys(named)))
