"""The engines that have a controller or rounds, and `evaluate`, which runs any engine but `live`."""
