"""The command line: arguments, notebook runs and output folders."""
