"""Convolution against dask-image and OpenCV."""
