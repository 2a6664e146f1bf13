"""What a user can report to the base station: the interface of a report, and the built-in ones."""
