"""Cubes, sections and gridded maps, in SEG-Y, netCDF, Irap, ZMAP+ or raw numbers. `cubes` chooses the format."""
