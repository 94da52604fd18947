"""Reading files that need no scenario: text, tables, what kind a file is, and lists of sites."""
