"""One thin module a command: settings in, result folder out."""
