"""A project compiled to one array and its stages, with its signals and the commands that change them."""
