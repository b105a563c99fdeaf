"""The command line and its analysis files."""
