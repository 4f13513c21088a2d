"""Numbers and URLs as they stand in sentences."""

import re

_URL = re.compile(r"""([a-z][a-z0-9+]+://)(?:[^/\s]*@)?([^\s?]*)(?:\?[^\s'"]*)?""", re.IGNORECASE)


def counted(count: int, noun: str) -> str:
    """Return "1 hole" or "1,200 holes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def share(count: float, total: float) -> str:
    """Return ``count`` as a percentage of ``total``, never rounded to none or all."""
    percent = 100 * count / total
    if 0 < percent < 0.01:
        return "under 0.01%"
    return "over 99.9%" if 99.9 < percent < 100 else f"{percent:.3g}%"


def without_secrets(text: str) -> str:
    """Return text without the user, password and query of any URL, where tokens travel."""
    return _URL.sub(r"\1\2", text) if "://" in text else text
