"""Playing a scenario with real processes, sockets and signals, to compare with the virtual PC."""
