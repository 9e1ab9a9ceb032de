"""The `mqtt` device: signals from another node, or from any topic."""
