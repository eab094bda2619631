"""Files from other tools: recordings, tag lists, and the sheets and code pages that they come in."""
