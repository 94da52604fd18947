"""The daemon: gRPC and timers around one satellite's agent. Its public surface is `dvnfp-node`."""
