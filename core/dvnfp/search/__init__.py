"""The fault search: seeded schedules of faults in `sim`, each checked against every promise."""
