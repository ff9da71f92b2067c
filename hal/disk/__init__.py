"""Reading and checking the files that users write, and writing files whole. No format belongs here."""
