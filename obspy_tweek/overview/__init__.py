"""`index.html`: what a run found, to see and to hear."""
