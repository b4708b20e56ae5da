"""A file for each statistical package, with its `script` for one release and its `pooling` of several."""
