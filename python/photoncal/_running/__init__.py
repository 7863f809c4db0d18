"""Pools frames one after another. Stacks, live updates and series all pass through here."""
