"""Running the code of VNFs, in processes that are held to their reservations."""
