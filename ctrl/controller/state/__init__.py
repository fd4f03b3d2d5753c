"""What the controller knows and decides: no sockets here."""
