"""The command line: one file a command. Commands only parse, call the API and print."""
