"""The files that users write and keep; docs/reference/formats.md is their reference."""
