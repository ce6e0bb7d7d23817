"""Ways to draw samples about the final model, one to a file. `sampling.SAMPLERS` lists them."""
