"""The compiled loops of am24-dask, in a module for each instruction set. Nothing here is public.

They have a package of their own, so that a checkout in the working directory still finds them.
"""
