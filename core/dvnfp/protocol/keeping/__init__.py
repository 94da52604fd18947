"""The covering satellites' roles: remembering, renewing, healing and ending a placement."""
