"""One scenario, run many times over with other values in the plant file."""
