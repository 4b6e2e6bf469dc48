"""The files and the summary that `locate` writes."""
