"""The operator page and the HTTP API."""
