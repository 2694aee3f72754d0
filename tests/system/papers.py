"""What the shared tests need to know of the registered papers."""

from relaynb import Model
from relaynb.chapters import PAPERS

RECEIVERS = [
    (chapter, name) for chapter in PAPERS for name in Model.load(chapter).receivers
]
# Those for which `receive` computes `misfit`, and checks the capture.
CHECKED = [pair for pair in RECEIVERS if Model.load(pair[0]).diagnostics]


def received(chapter):
    return [name for name, role in Model.load(chapter).roles.items() if role == "received"]
