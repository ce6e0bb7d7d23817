"""The report's sections. Each module has an ORDER and `build(run)`, which yields Sections; the page finds them."""
