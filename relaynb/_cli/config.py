"""The YAML file of `relaynb run --config`."""

import json
import os
from typing import Any

import yaml

from relaynb._errors import InputError

_MOST_BYTES = 1_000_000


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Parameters as text, or lists of text, just as if they had been typed after -p.

    YAML's own type inference is not used, since it reads 1e4 as text and 010 as eight.
    """
    try:
        with open(path, "rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path} is over 1 MB, too large for a file of parameters")
    # JSON's rule finds UTF-8, UTF-16 and UTF-32, with or without a byte-order mark.
    text = data.decode(json.detect_encoding(data), errors="replace")
    text = text.expandtabs(2).replace("\N{NO-BREAK SPACE}", " ")
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError, OverflowError, ValueError) as error:
        # The last two come from an escape such as \U that names no character.
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", "this is not plain text")
        raise InputError(
            f"{path}{where}: {problem}; write lines such as 'seed: 3'"
        ) from None
    if root is not None and not isinstance(root, yaml.MappingNode):
        raise InputError(
            f"{path} must hold lines such as 'seed: 3', with a space after ':'"
        )

    parameters: dict[str, Any] = {}
    for key, node in root.value if root else ():
        where = f"{path}, line {key.start_mark.line + 1}"
        name = str(_scalar(key, where))
        if name in parameters:
            raise InputError(f"{where}: {name} is set twice; keep one")
        if isinstance(node, yaml.SequenceNode):
            parameters[name] = [_scalar(item, where) for item in node.value]
        else:
            parameters[name] = _scalar(node, where)
    return parameters


def _scalar(node: yaml.Node, where: str) -> str | None:
    if not isinstance(node, yaml.ScalarNode):
        raise InputError(f"{where}: a parameter takes a value or a list, with no nesting")
    if "\N{REPLACEMENT CHARACTER}" in node.value:
        raise InputError(f"{where}: the encoding is unknown; save the file as UTF-8")
    if node.style == '"' and any(character < " " for character in node.value):
        raise InputError(
            f"{where}: a backslash is special in double quotes; use single ones"
        )
    if node.tag.endswith(":float"):
        return node.value.lower().replace(".inf", "inf")
    return None if node.tag.endswith(":null") else node.value.strip()
