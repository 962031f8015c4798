"""Private: the events that a reader must not miss, and their delivery to chat and e-mail."""
