"""`dvnfp bench`: how fast planners and daemons are on this machine."""
