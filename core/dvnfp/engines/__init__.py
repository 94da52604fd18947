"""Engines that decide a trace in one process."""
