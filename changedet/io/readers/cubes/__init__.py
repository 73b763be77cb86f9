"""Arrays with named axes: NetCDF, HDF5, Zarr and xarray, all read by the CF conventions."""
