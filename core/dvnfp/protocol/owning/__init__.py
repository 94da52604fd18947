"""The owner's role: the account of one satellite's resources, on which all safety rests."""
