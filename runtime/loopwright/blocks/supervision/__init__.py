"""Interlocks, alarms and motors."""
