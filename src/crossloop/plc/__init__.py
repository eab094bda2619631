"""From a project to what a Siemens PLC needs: FB41 parameters, and its half of the handshake as STL source."""
