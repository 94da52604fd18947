"""TCP connections and UDP datagrams through a chain each way. Both ends are in this process."""
