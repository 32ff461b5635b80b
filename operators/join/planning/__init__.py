"""The one plan of a call, and the tasks that carry it out."""
