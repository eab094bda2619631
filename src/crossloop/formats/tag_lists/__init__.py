"""Tags from the lists that a plant already has.

files       tells each file's form by its content, and hands it to its reader
symbols     symbol tables and tag tables
source      DB and UDT sources, parsed;  layout  gives their members addresses
columns     finds the header of any table
registers   Modbus register lists, with a module each for their rows, addresses, types, widths and scales
listing     the result: tags that a project accepts, and what was skipped
"""

from crossloop.formats.tag_lists.files import import_tags
from crossloop.formats.tag_lists.listing import Listing
from crossloop.formats.tag_lists.registers import Numbering

__all__ = ["Listing", "Numbering", "import_tags"]
