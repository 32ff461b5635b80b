"""Set aside the text that cannot hold a match, before a variant reads it."""
