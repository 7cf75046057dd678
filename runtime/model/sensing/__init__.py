"""The sensing: what the controller knows of x. The interface, with its variants beside it."""
