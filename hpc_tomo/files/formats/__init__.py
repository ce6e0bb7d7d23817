"""Other programs' file formats, one to a module. The libraries that they need are imported only when used."""
