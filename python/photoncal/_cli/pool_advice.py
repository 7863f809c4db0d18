"""Says when ``--pool`` would help. Commands ask on every run, so this loads nothing of the pooling itself."""

from collections import defaultdict
from collections.abc import Sequence

from photoncal._base.mode import Mode
from photoncal._cli.console import print_note
from photoncal._result.entries import Result

# Refusals that more data can cure.
OF_TOO_FEW = {"low_contrast", "fixed_pattern", "undersampled"}


def suggest_pool(results: Sequence[Result], *, unnamed: bool = False) -> None:
    """If a result was refused for too few data, and the headers show others of its detector and mode.

    With `unnamed`, also if they show nothing. That is for a table, which lacks the advice of each refusal.
    """
    groups: defaultdict[Mode, list[tuple[str, set[str]]]] = defaultdict(list)
    for result in results:
        causes = {finding.code for finding in result.calibration.findings if finding.serious}
        fit = result.calibration
        named = unnamed or fit._header.instrument or fit._header.camera
        if result.mode is not None and named and fit.method == "auto" and causes <= OF_TOO_FEW:
            groups[result.mode].append((result.title, causes))
    for group in groups.values():
        if len(group) > 1 and (refused := [title for title, causes in group if causes]):
            print_note(
                f"{refused[0]} seems to share its detector and mode with {len(group) - 1:,} more "
                "here. --pool fits them together, which may give an answer."
            )
            return
