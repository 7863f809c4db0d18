"""Pools frames one after another. Stacks, live updates and series all pass through `tracker`.

Live frames go: `micromanager` or the user → `monitor` → a `stream` for each detector → `estimate`.
"""
