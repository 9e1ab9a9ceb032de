"""The scan, and what runs inside it: commands, forces, alarms and tests of a loop."""
