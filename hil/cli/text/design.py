"""A design: what it changes, one table, and its warnings."""

from hil.cli.text.comparison import comparison_text
from hil.cli.text.details import compensator_text, design_details
from hil.results.design import DesignResult


def design_text(result: DesignResult, *, verbose: bool) -> list[str]:
    parts = comparison_text(result)
    if result.method and result.compensator:
        if misses := result.compared[result.method].misses:
            parts[-1] += f"\n  These gains miss the goal: {' and '.join(misses)}."
        parts.append(compensator_text(result.compensator))
    elif result.method == "lambda" and not verbose:
        parts[-1] += f"\n  Lambda is {result.details['lambda']:.3g} s."
    if result.schedule and not verbose:
        parts[-1] += "\n  Separate gains for each operating point would do much better; see --verbose."
    return parts + design_details(result) * verbose
