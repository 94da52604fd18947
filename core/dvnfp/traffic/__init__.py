"""Drawing requests, and the traffic client as a state machine that `live` and `sim` both drive."""
