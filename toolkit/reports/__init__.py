"""Reports and notebook displays: blocks of content, and the formats that they are written in."""
