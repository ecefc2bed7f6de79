"""Pieces of HTML. Every piece of text is escaped here, so a name from the user stays text."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

NOTHING = "–"


def document(title: str, body: Iterable[str]) -> str:
    style = files("relnav.products.report").joinpath("style.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">\n"""
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>\n{style}</style></head>\n<body>\n"
        + "\n".join(part for part in body if part)
        + "\n</body></html>\n"
    )


def text(tag: str, content: str, style: str = "") -> str:
    return f'<{tag} class="{style}">{escape(content)}</{tag}>' if style else f"<{tag}>{escape(content)}</{tag}>"


def section(name: str, title: str, note: str, *parts: str) -> str:
    """Nothing, if there is nothing to show. `name` is the class by which a test or a script finds it."""
    if not any(parts):
        return ""
    return f'<section class="{name}">{text("h2", title)}{note and text("p", note, "note")}{"".join(parts)}</section>'


def side_by_side(*parts: str) -> str:
    return f'<div class="row">{"".join(parts)}</div>' if any(parts) else ""


def table(heading: Sequence[str], rows: Iterable[Sequence[str]], style: str = "") -> str:
    body = "".join(f"<tr>{''.join(text('td', cell) for cell in row)}</tr>\n" for row in rows)
    head = "".join(text("th", cell) for cell in heading)
    return body and f'<div class="scroll"><table class="{style}"><tr>{head}</tr>\n{body}</table></div>'


def verdict(all_well: str, concerns: Sequence[str]) -> str:
    if not concerns:
        return f'<div class="verdict good"><b>Nominal.</b> {escape(all_well)}</div>'
    items = "".join(text("li", concern) for concern in concerns)
    return f'<div class="verdict doubtful"><b>Needs a look.</b><ul>{items}</ul></div>'


def number(value: float | None, pattern: str = ".2f", factor: float = 1.0) -> str:
    return NOTHING if value is None else format(factor * value, pattern)


def triple(values: Iterable[float | None], pattern: str = ".2f", factor: float = 1.0) -> str:
    cells = [number(value, pattern, factor) for value in values]
    return " / ".join(cells) if set(cells) - {NOTHING} else NOTHING
