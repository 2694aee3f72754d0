"""The settings of a figure, typeset for its caption."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relaynb._io.markdown import escape


def settings_caption(
    system: Any,
    paper: Mapping[str, Any],
    *without: str,
    symbols: Mapping[str, str] | None = None,
) -> str:
    r"""The settings of a figure as Markdown, which says which of them are the paper's.

    Parameters
    ----------
    system : dataclass instance
    paper : dict
        The paper's settings. A setting counts as the paper's if it has the same value here.
    *without : str
        The settings that the figure varies or does not use.
    symbols : dict of str, optional
        Templates such as `r"$\alpha = {}$ dB"`. Other names are typeset as they are spelt.

    Returns
    -------
    str
    """
    groups: dict[bool, list[str]] = {True: [], False: []}
    for name, value in vars(system).items():
        if name not in without:
            values = value if isinstance(value, tuple | list) else [value]
            text = ", ".join(map(_value, values))
            if name == "modulation":
                text = text.upper()
            template = (symbols or {}).get(name, _template(name, value))
            theirs = name in paper and np.array_equal(np.ravel(paper[name]), values)
            groups[theirs].append(template.replace("{}", text))
    heads = {True: "The paper's settings", False: "Our settings"}
    return " ".join(f"{heads[k]}: {', '.join(v)}." for k, v in groups.items() if v)


def _template(name: str, value: Any) -> str:
    letter, _, index = name.partition("_")
    if len(letter) == 1 and not isinstance(value, str | bool):
        return f"${letter}_{{{index}}} = {{}}$" if index else f"${letter} = {{}}$"
    return "{}" if name == "modulation" else f"{name.replace('_', ' ')} {{}}"


def _value(value: Any) -> str:
    return f"{value:g}".replace("inf", "∞") if isinstance(value, float) else escape(value)
