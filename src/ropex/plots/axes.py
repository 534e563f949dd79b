"""Labels and scales that all figures share."""

import math
from typing import Any

import numpy as np
from matplotlib import ticker


def literal(text: str) -> str:
    """Text that Matplotlib will not read as mathematics, nor drop from a legend."""
    return text.replace("$", r"\$").removeprefix("_")


def shortened(text: str, most: int) -> str:
    """Names often differ at their ends, so the middle goes."""
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most - most // 2) :]}"


def label(measure: str, kind: str | None = None) -> str:
    return measure.replace("_", " ") + (" (upper bound)" if kind == "upper_bound" else "")


def _power(value: float, position: Any = None) -> str:
    """Plain text, since typesetting exponents takes longer than all the rest of a figure."""
    if value == 0:
        return "0"
    exponent = round(math.log10(abs(value)))
    digits = str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return ("−" if value < 0 else "") + ("1" if exponent == 0 else "10" + digits)


def log_scale(axis: Any, values: Any, most_ticks: int = 8, decades: int = 17) -> None:
    """A logarithmic axis for the values, which also shows zero and the negative ones if there are any."""
    values = np.asarray(values, dtype=float).ravel()
    values = values[np.isfinite(values)]
    sizes = np.abs(values[values != 0])
    if not len(sizes):
        return
    axes, name = axis.axes, axis.axis_name
    low, high = (
        math.floor(math.log10(max(sizes.min(), 10.0**-decades * sizes.max()))),
        math.ceil(math.log10(sizes.max())),
    )
    if values.min() > 0:
        stride = math.ceil((high - low + 1) / most_ticks)
        ticks = [10.0**e for e in range(high, low - 1, -stride)]
        limits = (
            (10.0**low, 10.0**high) if high - low <= 2 else (max(values.min(), 10.0**low) / 1.5, values.max() * 1.5)
        )
        getattr(axes, f"set_{name}scale")("log")
        if low == high:
            limits = (limits[0] / 2, limits[1] * 2)
    else:
        low = max(low, high - 12)
        spans = [max(math.ceil(math.log10(max(side, 10.0**low))) - low, 0) for side in (values.max(), -values.min())]
        stride = math.ceil((sum(spans) + 3) / most_ticks)
        ticks = [0.0, *(sign * 10.0**e for sign in (1, -1) for e in range(low, high + 1, stride))]
        edge = 0.3 * 10.0**low
        limits = (min(2 * values.min(), -edge), max(2 * values.max(), edge))
        getattr(axes, f"set_{name}scale")("symlog", linthresh=10.0**low, linscale=0.9 * stride)
    axis.set_major_locator(ticker.FixedLocator(ticks))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(ticker.FuncFormatter(_power))
    getattr(axes, f"set_{name}lim")(*limits)


def tight_log_scale(axis: Any, values: Any, most_ticks: int = 7) -> None:
    """A logarithmic axis that is no longer than the values need, so that a small effect shows."""
    least, greatest = float(np.min(values)), float(np.max(values))
    if least <= 0 or greatest > 300 * least:
        log_scale(axis, values, most_ticks, decades=300)
        if least > 0:  # Room for the markers
            margin = 10 ** (0.04 * (math.log10(greatest) - math.log10(least)))
            getattr(axis.axes, f"set_{axis.axis_name}lim")(least / margin, greatest * margin)
        return
    margin = max(greatest / least, 1.01) ** 0.08
    limits = least / margin, greatest * margin
    decades = 10.0 ** np.arange(math.floor(math.log10(limits[0])), math.ceil(math.log10(limits[1])) + 1)
    options = [np.outer(decades, steps).ravel() for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))]
    if greatest < 3 * least:
        options.insert(0, np.asarray(ticker.MaxNLocator(most_ticks - 1).tick_values(*limits)))
    inside = [option[(limits[0] <= option) & (option <= limits[1])] for option in options]
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    axis.set_major_locator(ticker.FixedLocator(next((t for t in inside if len(t) <= most_ticks), inside[-1]).tolist()))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    getattr(axis.axes, f"set_{axis.axis_name}lim")(*limits)
