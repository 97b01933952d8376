"""Every format that holds a model. A new one is a module with a `FORMAT`, and a line here."""

from ampfit.formats import impulse_response, nam, proteus, rtneural

FORMATS = (
    nam.FORMAT,
    rtneural.FORMAT,
    proteus.FORMAT,
    impulse_response.FORMAT,
)
