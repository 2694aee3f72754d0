"""A Sphinx extension that fills the helpers' page from their docstrings, on every build.

It reads the source and imports none of it. In book/helpers.md, `<!-- modules -->` becomes
the table of modules, and `<!-- docstrings -->` a section for each.
"""

import ast
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parent.parent / "relaynb"
_Definition = ast.FunctionDef | ast.ClassDef


def setup(app: Any) -> dict[str, bool]:
    app.connect("source-read", _on_read)
    return {"parallel_read_safe": True}


def _on_read(app: Any, page: str, source: list[str]) -> None:
    if page == "book/helpers":
        source[0] = filled(source[0])
        app.env.note_reread()


def filled(page: str, package: Path = PACKAGE) -> str:
    """The page's Markdown, with its two marks replaced."""
    sources = {p.stem: p.read_text("utf-8") for p in sorted(package.glob("[!_]*.py"))}
    rows = ["| Module | What it holds | Names |", "|---|---|---|"]
    sections: list[str] = []
    for module, source in sources.items():
        tree = ast.parse(source)
        summary = _markdown((ast.get_docstring(tree) or "").partition("\n\n")[0])
        links = (f"[`{d.name}`](#api-{module}-{d.name.lower()})" for d in _public(tree))
        rows.append(f"| [`{module}`](#api-{module}) | {summary} | {', '.join(links)} |")
        sections += _module(module, tree, source.splitlines())
    page = page.replace("<!-- modules -->", "\n".join(rows))
    return page.replace("<!-- docstrings -->", "\n\n".join(sections))


def _module(module: str, tree: ast.Module, lines: list[str]) -> Iterator[str]:
    yield f"(api-{module})=\n## relaynb.{module}"
    yield _markdown(ast.get_docstring(tree) or "")
    if constants := list(_constants(tree, lines)):
        yield _code("\n".join(constants))
    for node in _public(tree):
        yield f"(api-{module}-{node.name.lower()})=\n### {node.name}"
        yield from _entry(node, node.name)
        for method in _public(node) if isinstance(node, ast.ClassDef) else ():
            yield from _entry(method, f"{node.name}.{method.name}")


def _public(parent: ast.Module | ast.ClassDef) -> list[_Definition]:
    found = [node for node in parent.body if isinstance(node, _Definition)]
    return [node for node in found if not node.name.startswith("_")]


def _constants(tree: ast.Module, lines: list[str]) -> Iterator[str]:
    """The lines of each public assignment, from the comment above it."""
    for node in tree.body:
        if isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            if not ast.unparse(target).startswith("_"):
                start = node.lineno - 1
                while lines[start - 1].startswith("#"):
                    start -= 1
                yield from lines[start : node.end_lineno]


def _entry(node: _Definition, name: str) -> Iterator[str]:
    decorators = " ".join(map(ast.unparse, node.decorator_list))
    if isinstance(node, ast.FunctionDef):
        call = name if "property" in decorators else f"{name}({_arguments(node)})"
    elif arguments := _fields(node):
        call = f"{name}({arguments})"
    else:
        call = f"class {name}({', '.join(map(ast.unparse, node.bases))})"
    yield _code(textwrap.fill(call, 88, subsequent_indent="    ", break_on_hyphens=False))
    yield _markdown(ast.get_docstring(node) or "")


def _arguments(function: ast.FunctionDef) -> str:
    """Without their types, and without those that are private."""
    for argument in ast.walk(function.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    listed = re.sub(r"^(self|cls)\b(, )?", "", ast.unparse(function.args))
    return re.sub(r", _\w+(=[^,]+)?", "", listed).removesuffix(", *")


def _fields(kind: ast.ClassDef) -> str:
    """What makes an instance: the arguments of `__init__`, or a dataclass' fields."""
    fields = []
    for node in kind.body:
        if isinstance(node, ast.FunctionDef) and node.name == "__init__":
            return _arguments(node)
        if isinstance(node, ast.AnnAssign) and "ClassVar" not in ast.unparse(
            node.annotation
        ):
            default = f"={ast.unparse(node.value)}" if node.value else ""
            fields.append(ast.unparse(node.target) + default)
    return ", ".join(field for field in fields if not field.startswith("_"))


def _code(text: str) -> str:
    return f"```python\n{text}\n```"


def _markdown(docstring: str) -> str:
    """Backticks and indented paragraphs are code. Nothing else in a docstring is markup."""
    paragraphs = []
    for paragraph in docstring.split("\n\n"):
        if paragraph.startswith(" "):
            paragraphs.append(f"```text\n{textwrap.dedent(paragraph)}\n```")
            continue
        # A formula in TeX is shown as its writer would type it.
        parts = re.split(r'(`[^`]+`|r?"[^"`]*[$\\][^"`]*")', " ".join(paragraph.split()))
        parts[::2] = [
            re.sub(r"([\\*_\[\]<>|$&~{}#])", r"\\\1", part) for part in parts[::2]
        ]
        parts[1::2] = [f"`{part.strip('`')}`" for part in parts[1::2]]
        paragraphs.append("".join(parts))
    return "\n\n".join(paragraphs)
