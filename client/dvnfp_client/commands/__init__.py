"""A file for each command, which reads its flags and leaves the work to the packages below."""
