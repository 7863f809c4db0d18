"""The ways to measure a gain.

`auto` and `paper` follow `protocol`: frames become summaries, which add up and are fitted. `classical` needs
two whole stacks instead. All fit with `regression`, and end in `conclude`.
"""
