"""A second opinion on a run folder.

It shares the file readers with the rest of the library, and none of the arithmetic: a mistake in what
planners, ledgers and metrics count cannot hide here by being made twice. CI checks the imports.
"""
