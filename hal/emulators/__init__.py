"""The hardware's side of each wire protocol, served on 127.0.0.1."""
