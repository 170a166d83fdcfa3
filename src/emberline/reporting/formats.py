"""Numbers, dates and lists as a reader expects to see them."""

import math
from collections.abc import Callable, Iterable, Sequence
from datetime import date

MISSING = "\N{EN DASH}"
MINUS = "\N{MINUS SIGN}"
TIMES = "\N{MULTIPLICATION SIGN}"

Rounding = Callable[[float], int]


def fixed(value: float, places: int = 0) -> str:
    if not math.isfinite(value):
        return MISSING
    return f"{value:z,.{places}f}".replace("-", MINUS)


def number(value: float) -> str:
    """A whole number when large, and three significant figures down to a thousandth."""
    if not math.isfinite(value) or abs(value) < 5e-4:
        return fixed(value)
    return fixed(value, min(3, max(0, 2 - math.floor(math.log10(abs(value))))))


def tenths(value: float) -> str:
    """One decimal, or two figures where that is too coarse: a segment can cost $40,000."""
    return fixed(value, min(4, 1 - math.floor(math.log10(abs(value)))) if 5e-5 < abs(value) < 1 else 1)


def compact(value: float) -> str:
    """`1.25 million` or `0.00002`: for risk, which comes on any scale. No zeros trail the point."""
    for size, word in ((1e12, " trillion"), (1e9, " billion"), (1e6, " million")):
        if abs(value) >= size:
            return _trimmed(number(value / size)) + word
    if 0 < abs(value) < 1:
        return _trimmed(fixed(value, 2 - math.floor(math.log10(abs(value)))))
    return _trimmed(number(value))


def percent(fraction: float, extra: int = 0) -> str:
    """Two decimals, or as many as it takes to show that a small loss is not nothing, and `extra` more."""
    if not math.isfinite(fraction):
        return MISSING
    if abs(fraction) < 1e-9:
        return "0%"
    return fixed(100 * fraction, _percent_places(fraction) + extra) + "%"


def percents_apart(first: float, second: float) -> tuple[str, str]:
    """Two percentages with the decimals that it takes to tell them apart, if up to four more do."""
    pairs = [(percent(first, extra), percent(second, extra)) for extra in range(5)]
    return next((pair for pair in pairs if pair[0] != pair[1]), pairs[0])


def bound(fraction: float, extra: int = 0) -> str:
    """A lower bound, rounded down so that it still holds."""
    if fraction < 1e-9:
        return "0%"
    return percent(_rounded(fraction, 2 + _percent_places(fraction) + extra, math.floor), extra)


def precise_percent(fraction: float, rounding: Rounding = round) -> str:
    """For figures that differ by less than a gap."""
    return fixed(_rounded(100 * fraction, 4, rounding), 4) + "%" if math.isfinite(fraction) else MISSING


def objective(value: float, in_millions: bool, rounding: Rounding = round) -> str:
    """An objective in its own unit. Its bound must be rounded down, to still hold."""
    return short_money(value, 2, rounding) if in_millions else precise_percent(value, rounding)


def share(fraction: float) -> str:
    return fixed(100 * fraction, 1) + "%" if math.isfinite(fraction) else MISSING


def part(fraction: float) -> str:
    """A part of a segment's miles, which is never rounded to all of them or to none."""
    return "All" if fraction >= 1 else f"{compact(100 * min(fraction, 0.999))}%"


def setting(fraction: float) -> str:
    """A percentage that someone chose, with no digits that they did not give."""
    return f"{100 * fraction:.4g}%"


def ceiling(fraction: float) -> str:
    """A limit, with digits enough that a plan which just meets it does not seem to break it."""
    return _trimmed(fixed(100 * fraction, max(4, _percent_places(fraction or 1) + 2))) + "%"


def gap(fraction: float) -> str:
    """Rounded up, so that a gap is never understated."""
    if not math.isfinite(fraction):
        return MISSING
    return fixed(math.ceil(round(max(fraction, 0) * 1e4, 4)) / 100, 2) + "%"


def hundredths(value: float) -> str:
    return fixed(value, 2)


def ratio(value: float) -> str:
    """A benefit-cost ratio. One that falls short of 1 is never rounded up to it."""
    return hundredths(min(value, 0.99) if value < 1 - 1e-9 else value)


def times(ratio: float) -> str:
    return fixed(ratio, 2) + TIMES if math.isfinite(ratio) else MISSING


def money(millions: float, extra: int = 0, rounding: Rounding = round) -> str:
    """`$250,000`, `$48.4 million` or `$3.69 billion`, with up to `extra` more decimals."""
    if not math.isfinite(millions):
        return MISSING
    if abs(millions) < 1:
        amount, places, word = 1e6 * millions, 0, ""
    elif abs(_rounded(millions, 1 + extra, rounding)) < 1000:
        amount, places, word = millions, (1 if abs(millions) >= 10 else 2) + extra, " million"
    else:
        amount, places, word = millions / 1000, 3 + extra, " billion"
    amount = _rounded(amount, places, rounding)
    return f"{MINUS * (amount < 0)}${_trimmed(fixed(abs(amount), places))}{word}"


def short_money(millions: float, extra: int = 0, rounding: Rounding = round) -> str:
    return money(millions, extra, rounding).replace(" million", "M").replace(" billion", "B")


def dollars(amount: float) -> str:
    if not math.isfinite(amount):
        return MISSING
    return MINUS + dollars(-amount) if amount < 0 else f"${fixed(amount, 0 if amount >= 100 else 2)}"


def bill(amount: float) -> str:
    """A small rise must not pass for none."""
    return f"${compact(float(f'{amount:.2g}'))}" if 0 < amount < 0.01 else dollars(amount)


def hours(amount: float) -> str:
    """`3.2 hours`, or `40 minutes` where it is less than one."""
    if 0 < amount < 0.5 / 60:
        return "under a minute"
    size, unit = (round(60 * amount), "minute") if 0 < amount < 0.99 else (amount, "hour")
    digits = _trimmed(fixed(size, 1 if size < 100 else 0))
    return f"{digits} {unit}{'s' * (digits != '1')}"


def duration(whole_hours: int) -> str:
    """`8 hours`, `2 days` or `1 week`."""
    size, unit = next(
        each for each in ((168, "week"), (24, "day"), (1, "hour")) if whole_hours % each[0] == 0
    )
    return counted(whole_hours // size, unit)


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, this leaves names alone."""
    return text[:1].upper() + text[1:]


def years(amount: float) -> str:
    return f"{compact(amount)} year{'s' * (amount != 1)}"


def between(least: str, most: str) -> str:
    return least if least == most else f"{least} to {most}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[str]) -> str:
    *most, last = [*items] or ["none"]
    return f"{', '.join(most)} and {last}" if most else last


def sentences(*parts: str) -> str:
    """The parts that are not empty, as one paragraph."""
    return " ".join(filter(None, parts))


def day(when: date) -> str:
    return f"{when.day} {when:%B %Y}"


def span(days: Sequence[date]) -> str:
    """`5 days, 15 June 2020 to 19 June 2020`, or `between` where some days are left out."""
    first, last = min(days), max(days)
    if first == last:
        return day(first)
    start = day(first).removesuffix(f" {last.year}")
    if (last - first).days + 1 == len(days):
        return f"{len(days):,} days, {start} to {day(last)}"
    return f"{len(days):,} days between {start} and {day(last)}"


def _rounded(value: float, places: int, rounding: Rounding) -> float:
    """A float's own error must not move a round figure up or down."""
    return rounding(round(value * 10.0**places, 6)) / 10.0**places


def _percent_places(fraction: float) -> int:
    return max(2, 1 - math.floor(math.log10(abs(100 * fraction))))


def _trimmed(digits: str) -> str:
    return digits.rstrip("0").rstrip(".") if "." in digits else digits
