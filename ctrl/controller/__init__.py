"""The controller: it makes each switch equal to its desired entries, whatever kind of switch it is."""
