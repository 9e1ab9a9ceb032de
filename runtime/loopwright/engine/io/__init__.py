"""The devices, beside the scan: their pollers, the health of their tags, and the last write."""
