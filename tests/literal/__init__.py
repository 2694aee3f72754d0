"""One-frame transcriptions of the papers: the cross-check and the speed baseline."""


def one_frame(capture, axes, index):
    """One frame of a capture, without the frame axis. `axes` is the chapter's AXES."""
    return {
        name: array[index] if array.ndim > len(axes[name].split()) else array
        for name, array in capture.items()
    }
