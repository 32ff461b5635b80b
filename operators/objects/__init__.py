"""Objects in an image: labelling them across blocks, and measuring them."""
