"""Calling the scan on time: the executor, the timer, garbage collection and the calls of Linux."""
