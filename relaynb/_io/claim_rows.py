"""The rows of claims.csv, and how a reader sees them."""

import html
from collections.abc import Mapping, Sequence

from relaynb._io.markdown import escape, table

CLAIM_COLUMNS = ("claim", "figure", "verdict", "evidence", "where", "baseline", "details")
Row = Mapping[str, str]


def shown_verdict(row: Row) -> str:
    """A failure against a baseline of our making may be the baseline's fault."""
    ours = row["verdict"] == "fails" and row.get("baseline") == "reconstructed"
    return "not reproduced" if ours else row["verdict"]


def claim_markdown(row: Row) -> str:
    """One claim with its verdict and evidence, over its intervals and limits, folded."""
    where = f" ({escape(row['where'])})" if row["where"] else ""
    return (
        f"> **Claim{where}.** {escape(row['claim'])}.\n>\n"
        f"> **Verdict: {shown_verdict(row)}.** {escape(row['evidence'])}\n\n"
        "<details><summary>The 95% intervals and the limits behind this verdict</summary>"
        f"<p>{_text(row['details'][:1].upper() + row['details'][1:])}.</p></details>"
    )


def claims_markdown(rows: Sequence[Row]) -> str:
    """A table with a sentence for each claim, over its intervals and limits, folded."""

    def place(row: Row) -> str:
        own = f"Fig. {row['figure']}" if row["figure"].isdigit() else "this page"
        return escape(row.get("where") or own)

    lines = [
        [escape(r["claim"]), place(r), f"**{shown_verdict(r)}**", escape(r["evidence"])]
        for r in rows
    ]
    details = "".join(
        f"<li><b>{_text(r['claim'])}.</b> {_text(r.get('details') or r['evidence'])}.</li>"
        for r in rows
    )
    return (
        table(["Claim", "Where", "Verdict", "Evidence"], lines)
        + "\n\n<details><summary>The 95% intervals and the limits behind these verdicts"
        + f"</summary><ul>{details}</ul></details>"
    )


def _text(text: str) -> str:
    return html.escape(" ".join(text.split()).rstrip("."), quote=False).replace(
        "$", "&#36;"
    )
