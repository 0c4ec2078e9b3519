"""The command line: options in, progress and messages out."""
