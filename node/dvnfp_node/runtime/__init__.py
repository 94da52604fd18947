"""What any daemon's process needs: its flags, its event loop, its signals, and who may call it."""
