"""How a simulated device of any protocol treats what is written to it."""

from crossloop.config.schema import Table


class OutputManners(Table):
    """The keys that apply to the outputs of every protocol."""
