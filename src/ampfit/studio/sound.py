"""Audio for the page's player."""

import json
from collections.abc import Sequence

import numpy as np
from fastapi import Response

from ampfit.audio.signal import Samples


def sound(tracks: Sequence[Samples], sample_rate: int, **about: object) -> Response:
    """Tracks of one length, end to end, as 32-bit floats, which need no decoding. A header describes them."""
    description = json.dumps({"sample_rate": sample_rate, "count": len(tracks), **about})
    body = np.concatenate(tracks).astype("<f4").tobytes()
    return Response(body, media_type="application/octet-stream", headers={"X-Sound": description})
