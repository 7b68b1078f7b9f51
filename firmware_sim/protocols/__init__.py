"""The device's side of each protocol. None of it is shared with the drivers."""
