"""Pages, plots and tables for people. Nothing here fetches anything, and users' text stays text."""
