"""The traffic client as a state machine with no I/O. `live` and `sim` drive the same one."""
