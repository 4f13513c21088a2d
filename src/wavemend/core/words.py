"""Numbers as they stand in sentences."""


def counted(count: int, noun: str) -> str:
    """Return "1 hole" or "1,200 holes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def share(count: float, total: float) -> str:
    """Return ``count`` as a percentage of ``total``, never rounded to none or all."""
    percent = 100 * count / total
    if 0 < percent < 0.01:
        return "under 0.01%"
    return "over 99.9%" if 99.9 < percent < 100 else f"{percent:.3g}%"
