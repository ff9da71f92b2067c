"""`sparsebeam view`: a session runs the loop on its own thread, and widgets draw its pictures."""
