"""One module for each command, named after it. Each has a function `command`, and `fadeloop.cli.app` lists them."""
