"""Which of a file's arrays holds the channels."""

from relaynb._io import files
from relaynb._io.nodes import Node, Numbers, Refusal, Variables, leaves


def chosen(variables: Variables, wanted: str | None) -> tuple[str, Node]:
    """The node at a dotted path. By default it is H, or else the only likely array."""
    found = _at(variables, (wanted or "H").strip("/").replace("/", "."))
    if found and not isinstance(found[1], dict):
        return found
    if wanted and not found:
        holds = files.listed(files.everything(variables))
        raise Refusal(f"there is no array {files.printable(wanted)}; it holds {holds}")

    items = dict(leaves(*found)) if found else files.everything(variables)
    likely = _likely({n: item for n, item in items.items() if isinstance(item, Numbers)})
    if len(likely) == 1:
        return likely.popitem()
    where = f"{found[0]} is a struct, or a cell of unequal arrays," if found else ""
    where = where or "there is no array H,"
    if likely:
        raise Refusal(
            f"{where} and {len(likely)} arrays could be channels: {files.listed(likely)}; "
            "choose one with relaynb channels --array NAME (array= in Python)"
        )
    raise Refusal(f"{where} and nothing looks like channels among {files.listed(items)}")


def _at(variables: Variables, path: str) -> tuple[str, Node] | None:
    """A name may itself hold a dot, so the path is compared whole."""
    found: dict[str, Node] = {}

    def visit(name: str, node: Node) -> None:
        found[name] = node
        for field, child in node.items() if isinstance(node, dict) else ():
            visit(f"{name}.{field}", child)

    for name, look in variables.items():
        dotted = name.replace("/", ".")
        if f"{path}.".lower().startswith(f"{dotted}.".lower()):
            visit(dotted, look())
    key = files.spelt([path], found).get(path)
    return None if key is None else (key, found[key])


def _likely(arrays: dict[str, Numbers]) -> dict[str, Numbers]:
    """The likeliest arrays: complex before real, and never scalars or real vectors."""

    def rank(name: str) -> int:
        shape, has_phase = arrays[name].shape, arrays[name].dtype.kind == "c"
        axes = sum(length > 1 for length in shape)
        if 0 in shape or axes < (1 if has_phase else 2) or arrays[name].dtype == bool:
            return 0
        if name.lower().endswith(".h"):
            return 3
        return 2 if axes >= (2 if has_phase else 3) else 1

    best = max(map(rank, arrays), default=0)
    return {name: array for name, array in arrays.items() if rank(name) == best > 0}
