"""Bayes factors in figures and in words."""

import math
from bisect import bisect_right

from pymc_tpa.support.arguments import choice

USUAL_SCALE = "kass-raftery"
# The name of each scale, the Bayes factors at which its grade changes, and the grades.
SCALES = {
    "kass-raftery": ("Kass and Raftery's scale", (3, 20, 150), ("negligible", "positive", "strong", "very strong")),
    "jeffreys": (
        "Jeffreys' scale",
        (10**0.5, 10, 10**1.5, 100),
        ("negligible", "substantial", "strong", "very strong", "decisive"),
    ),
}


def check_scale(scale: str) -> str:
    return choice("scale", scale, SCALES)


def grade(low: float, high: float, names: tuple[str, str], scale: str) -> str:
    """In words, a log Bayes factor of the first model against the second that lies from ``low`` to ``high``."""
    title, steps, words = SCALES[scale]
    ends = []
    for value in sorted((low, high), key=abs):
        level = bisect_right([math.log(step) for step in steps], abs(value))
        ends.append((words[level], f"for {names[value < 0]}" if level else "either way"))
    (weak, weak_side), (strong, strong_side) = ends
    if ends[0] == ends[1]:
        return f"{strong} evidence {strong_side}, on {title}"
    if weak_side in (strong_side, "either way"):
        return f"{weak} to {strong} evidence {strong_side}, on {title} (the interval spans grades)"
    return (
        f"from {weak} evidence {weak_side} to {strong} evidence {strong_side}, on {title} (the interval spans grades)"
    )


def from_log(log_value: float) -> str:
    """exp(``log_value``) as text, however large or small."""
    if math.isnan(log_value):
        return "unknown"
    if math.isinf(log_value):
        return "0" if log_value < 0 else "infinite"
    if abs(log_value) < 9:
        return f"{math.exp(log_value):.3g}" if log_value < 6.9 else f"{math.exp(log_value):,.0f}"
    exponent, fraction = divmod(log_value / math.log(10), 1)
    digits = round(10**fraction, 1)
    return f"{digits:.1f}e{exponent:+.0f}" if digits < 10 else f"1.0e{exponent + 1:+.0f}"
