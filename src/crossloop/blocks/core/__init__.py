"""How a block is declared, compiled and run, and the arithmetic that blocks share."""
