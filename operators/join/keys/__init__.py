"""Keys of any dtype as integers that compare as pandas compares them."""
