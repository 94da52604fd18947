"""Version 1 of the wire API: the .proto files, and the stubs that scripts/generate makes of them."""
