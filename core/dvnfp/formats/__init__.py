"""The files that users write and keep; docs/formats.md is their reference."""
