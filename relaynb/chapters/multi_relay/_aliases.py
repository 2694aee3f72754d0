"""The transmitters of the chapter, under the names that `schemes` uses."""

from relaynb.chapters.multi_relay._page import relay_sends, source_sends
from relaynb.frames import Array


def encode(S: Array, C: Array) -> Array:
    """Another name for `source_sends`.

    Parameters
    ----------
    S, C : ndarray

    Returns
    -------
    ndarray
    """
    return source_sends(S, C)


def forward(heard: Array, code: Array) -> Array:
    """Apply a relay's code to a signal with any further axes.

    Parameters
    ----------
    heard, code : ndarray
        Of shapes (frames, inputs, ...) and (outputs, inputs, length).

    Returns
    -------
    ndarray, shape (frames, outputs, length, ...)
    """
    sent = relay_sends(heard.reshape(*heard.shape[:2], 1, -1), code)
    return sent.reshape(*sent.shape[:3], *heard.shape[2:])
