"""What runs in the service process: the command socket, the terminal and the plug-ins."""
