"""What runs in the control process, beside the engine. Nothing here may be slow."""
