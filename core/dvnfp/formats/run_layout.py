"""The names in a run folder, for its writer and for the checker that must share nothing else with it."""

VERSION = 1
ACCOUNTING = 2  # the rules by which time down is counted. A folder that does not say is of 1.
SCENARIO = "scenario.toml"
REQUESTS = "requests.jsonl"
DECISIONS = "decisions.jsonl"
SUMMARY = "summary.json"
LOGS = "logs"
