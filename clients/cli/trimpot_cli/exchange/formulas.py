"""Keeps text from becoming a spreadsheet formula, in a way that can be undone."""

import re

# A spreadsheet that splits at semicolons or tabs starts a cell after each, whatever the quotes say.
_CELL_START = r"(^|[;\t\r\n])"
_TRIGGER = r"""(?=[\s"]{0,2000}[=+\-@'＝＋－＠])"""


def defused(text: str) -> str:
    return re.sub(_CELL_START + _TRIGGER, r"\1'", text)


def restored(text: str) -> str:
    return re.sub(_CELL_START + "'" + _TRIGGER, r"\1", text)
